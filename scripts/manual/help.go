package main

import (
	"fmt"
	"slices"
	"strings"
)

// The headings of cobra's help. What comes before the first is the description.
const (
	usage    = "Usage:"
	examples = "Examples:"
	commands = "Available Commands:"
	flags    = "Flags:"
	topics   = "Additional help topics:"
)

// split returns the lines of a help text by their heading.
func split(help string) map[string][]string {
	parts, heading := map[string][]string{}, ""
	for line := range strings.Lines(help) {
		switch line = strings.TrimRight(line, " \n"); {
		case slices.Contains([]string{usage, examples, commands, flags, topics}, line):
			heading = line
		case heading == "" || !strings.HasPrefix(line, `Use "pmlock`):
			parts[heading] = append(parts[heading], line)
		}
	}
	return parts
}

// commandPages returns pmlock(1), and a page for each command and help topic.
func commandPages(ask asker) ([]*page, error) {
	help, err := ask("help")
	if err != nil {
		return nil, err
	}
	root := split(help)
	summary, _ := strings.CutPrefix(strings.TrimSuffix(strings.Join(root[""][:min(1, len(root[""]))], ""), "."), "pmlock is ")
	pages, names := []*page{helpPage("pmlock", summary, root)}, []string{}
	for _, line := range slices.Concat(root[commands], root[topics]) {
		name, summary, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(line), "pmlock "), " ")
		if name == "" || name == "help" {
			continue
		}
		help, err := ask("help", name)
		if err != nil {
			return nil, err
		}
		p := helpPage("pmlock-"+name, strings.TrimSpace(summary), split(help))
		p.seeAlso("pmlock(1)")
		pages, names = append(pages, p), append(names, p.name+"(1)")
	}
	if len(names) == 0 {
		return nil, fmt.Errorf("the command's help lists nothing under %q", commands)
	}
	pages[0].seeAlso(append(names, "pmlock(3)", "flock(1)")...)
	return pages, nil
}

func helpPage(name, summary string, help map[string][]string) *page {
	p := &page{name: name, summary: summary, section: 1}
	code := func(title string, lines []string) {
		if lines != nil {
			p.heading(title)
			p.verbatim(strings.Split(strings.TrimSpace(strings.ReplaceAll(strings.Join(lines, "\n"), "\n  ", "\n")), "\n"))
		}
	}
	code("synopsis", help[usage])
	p.heading("description")
	p.prose(help[""])
	if help[commands] != nil {
		p.heading("commands")
		for _, line := range help[commands] {
			if name, summary, ok := strings.Cut(strings.TrimSpace(line), " "); ok {
				p.item(name, strings.TrimSpace(summary))
			}
		}
	}
	if help[flags] != nil {
		p.heading("options")
		p.prose(help[flags])
	}
	code("examples", help[examples])
	return p
}
