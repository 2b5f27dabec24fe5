package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// entry is a comment of the header, and the declarations under it.
type entry struct{ comment, code []string }

var (
	function = regexp.MustCompile(`(?m)^(?:[a-z][\w ]*[ *])(pmlock_\w+)\(`)
	typeName = regexp.MustCompile(`(?m)^(?:\} |typedef .* )(pmlock_\w+);`)
	word     = regexp.MustCompile(`\w+`)
	// plumbing is the lines that say nothing to a user.
	plumbing = regexp.MustCompile(`^(#if|#endif|#include|#define PMLOCK_H$|extern "C"|\}$|struct \w+;$|/\* ----)`)
)

func entries(header string) (all []entry) {
	var e entry
	inComment, inBraces := false, false
	end := func() {
		if e.comment != nil || e.code != nil {
			all, e = append(all, e), entry{}
		}
	}
	for line := range strings.Lines(header) {
		switch line = strings.TrimRight(line, "\n"); {
		case inBraces:
			e.code, inBraces = append(e.code, line), !strings.HasPrefix(line, "}")
		case !inComment && (line == "" || plumbing.MatchString(line)):
			end()
		case inComment || strings.HasPrefix(line, "/*"):
			if !inComment {
				end()
			}
			text, closed := strings.CutSuffix(line, "*/")
			inComment = !closed
			if text = strings.TrimRight(text[min(len(text), len(" * ")):], " "); text != "" || line == " *" {
				e.comment = append(e.comment, text)
			}
		default:
			e.code, inBraces = append(e.code, line), strings.HasSuffix(line, "{")
		}
	}
	end()
	return all
}

func (e entry) names(pattern *regexp.Regexp) (names []string) {
	for _, match := range pattern.FindAllStringSubmatch(strings.Join(e.code, "\n"), -1) {
		names = append(names, match[1])
	}
	return names
}

// summary is the comment's first sentence, or the part of it before a colon.
func (e entry) summary() string {
	text := strings.Join(e.comment, " ") + " "
	for _, end := range []string{". ", ": "} {
		text, _, _ = strings.Cut(text, end)
	}
	return strings.TrimSpace(text)
}

// headerPages returns pmlock(3), with the header's introduction, types and constants,
// and a page for each function.
func headerPages(header string) ([]*page, error) {
	all := entries(header)
	if !slices.ContainsFunc(all, func(e entry) bool { return e.names(function) != nil }) {
		return nil, errors.New("the header declares no function")
	}
	overview := &page{name: "pmlock", summary: "the C library of a lock that survives kill -9 and power loss", section: 3}
	overview.synopsis(nil)
	overview.heading("description")
	overview.prose(all[0].comment[min(len(all[0].comment), 1):]) // the first line is a title
	overview.heading("functions")
	var definitions []entry
	for _, e := range all[1:] {
		if e.names(function) == nil {
			definitions = append(definitions, e)
		}
	}
	pages := []*page{overview}
	for _, e := range all {
		for _, name := range e.names(function) {
			if e.comment == nil {
				return nil, fmt.Errorf("%s has no comment in the header", name)
			}
			overview.item(name+"(3)", e.summary()+".")
			pages = append(pages, functionPage(name, e, definitions, all))
		}
	}
	overview.definitions(definitions)
	overview.seeAlso("pmlock(1)")
	return pages, nil
}

func (p *page) synopsis(code []string) {
	p.heading("synopsis")
	p.verbatim([]string{"#include <pmlock.h>"})
	if code != nil {
		p.verbatim(code)
	}
	p.prose([]string{"Link with -lpmlock."})
}

func (p *page) definitions(definitions []entry) {
	if definitions != nil {
		p.heading("types and constants")
	}
	for _, e := range definitions {
		p.prose(e.comment)
		if e.code != nil {
			p.verbatim(e.code)
		}
	}
}

// functionPage also shows the types that the function takes, and the constants whose
// comment names it or those types.
func functionPage(name string, e entry, definitions, all []entry) *page {
	p := &page{name: name, summary: e.summary(), section: 3}
	p.synopsis(e.code)
	p.heading("description")
	p.prose(e.comment)
	p.prose([]string{"pmlock(3) describes results, the errors that any function may return, and threads."})
	taken := word.FindAllString(strings.Join(e.code, " "), -1)
	var used []entry
	for _, d := range definitions {
		subjects := d.names(typeName)
		if subjects == nil {
			subjects = word.FindAllString(d.summary(), -1)
		}
		if slices.ContainsFunc(subjects, func(s string) bool { return strings.HasPrefix(s, "pmlock_") && slices.Contains(taken, s) }) {
			used = append(used, d)
		}
	}
	p.definitions(used)
	related, mentioned := []string{"pmlock(3)"}, word.FindAllString(strings.Join(e.comment, " "), -1)
	for _, other := range all {
		for _, f := range other.names(function) {
			if f != name && slices.Contains(mentioned, f) {
				related = append(related, f+"(3)")
			}
		}
	}
	p.seeAlso(related...)
	return p
}
