package main

import (
	"fmt"
	"regexp"
	"strings"
)

// page is a man page in the making.
type page struct {
	name, summary string
	section       int
	body          []string // lines of roff
}

func (p *page) roff(version string) string {
	// Names must not be hyphenated, and look poor when justified.
	return fmt.Sprintf(".TH \"%s\" %d \"\" \"%s\" \"pmlock\"\n.nh\n.ad l\n.SH NAME\n%s \\- %s\n%s\n",
		escape(strings.ToUpper(p.name)), p.section, escape(version), escape(p.name), escape(p.summary), strings.Join(p.body, "\n"))
}

var escaper = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, `"`, `\(dq`, "~", `\(ti`, "^", `\(ha`, "\t", "    ")

// escape makes one line of text mean only itself.
func escape(text string) string {
	var out strings.Builder
	if strings.HasPrefix(text, ".") {
		out.WriteString(`\&`)
	}
	for _, r := range escaper.Replace(text) {
		if r > '~' {
			fmt.Fprintf(&out, `\[u%04X]`, r)
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

func (p *page) add(roff ...string) { p.body = append(p.body, roff...) }

func (p *page) heading(title string) { p.add(".SH " + escape(strings.ToUpper(title))) }

func (p *page) verbatim(lines []string) {
	p.add(".PP", ".nf")
	for _, line := range lines {
		p.add(escape(line))
	}
	p.add(".fi")
}

func (p *page) item(term, text string) {
	p.add(".TP", `\fB`+escape(term)+`\fR`)
	if text != "" {
		p.add(escape(text))
	}
}

// seeAlso takes names such as "flock(1)".
func (p *page) seeAlso(names ...string) {
	p.heading("see also")
	p.add(escape(strings.Join(names, ", ")))
}

// twoColumns is a line of a list: a term, two spaces or more, and its meaning.
var twoColumns = regexp.MustCompile(`^ +(\S.*?)  +(\S.*)$`)

func indent(line string) int { return len(line) - len(strings.TrimLeft(line, " ")) }

// prose renders plain text. Its paragraphs are filled, and indented lines are a list
// if they look like one.
func (p *page) prose(lines []string) {
	for len(lines) > 0 {
		n := 1
		for lines[0] != "" && n < len(lines) && lines[n] != "" && (indent(lines[n]) > 0) == (indent(lines[0]) > 0) {
			n++
		}
		switch block := lines[:n]; {
		case block[0] == "":
		case indent(block[0]) == 0:
			p.add(".PP")
			for _, line := range block {
				p.add(escape(line))
			}
		case isList(block):
			p.list(block)
		default:
			p.verbatim(block)
		}
		lines = lines[n:]
	}
}

// continuation is the least indent of a line that goes on with a meaning.
const continuation = 7

func isList(block []string) bool {
	for _, line := range block {
		if bullet(line) || twoColumns.MatchString(line) && !strings.Contains(line, "  #") {
			return true
		}
	}
	return false
}

func bullet(line string) bool { return strings.HasPrefix(strings.TrimSpace(line), "- ") }

func (p *page) list(block []string) {
	for i, line := range block {
		text, columns := strings.TrimSpace(line), twoColumns.FindStringSubmatch(line)
		switch {
		case bullet(line):
			p.add(`.IP \(bu 2`, escape(text[2:]))
		case indent(line) >= continuation || columns == nil && indent(line) > indent(block[0]):
			p.add(escape(text))
		case columns != nil:
			p.item(columns[1], columns[2])
		case i+1 < len(block) && indent(block[i+1]) >= continuation:
			p.item(text, "")
		default:
			p.add(".PP", escape(text))
		}
	}
}
