//go:build sim

package verify

var groupFaults = []logicFault{
	{
		"take over one mutex of several by itself", "state/recover.go",
		"if x.Unrecovered(m, i) && !rights.Alive(i, n) {", "if !FAULT && x.Unrecovered(m, i) && !rights.Alive(i, n) {",
		"all or nothing",
	},
	{
		"roll back a section that is alive", "state/recover.go",
		"x := s.Mutex(n)\n", "TEXT if FAULT { x.Recover(m, i, s.lookUp) }\n",
		"all or nothing|RolledBack|record changed|record is malformed|unreadable",
	},
	{
		"take over while another helper rolls back", "state/recover.go",
		"return false\n\t\t\t}", "return FAULT }",
		"all or nothing",
	},
	{
		"re-enter one mutex of several by itself", "state/recover.go",
		"s.Recover(m, i, n, allRights{})", "if !FAULT { TEXT }",
		"all or nothing|RolledBack is missed",
	},
	{
		"leave the other members of a group untold", "mutex/rollback.go",
		"x.mark(m, rolledBack)\n\t\t// Without this, power loss after", "if !FAULT { x.mark(m, rolledBack) }\n//",
		"RolledBack is missed",
	},
	{
		"give a group's members tokens of their own", "mutex/group.go",
		"last := g[len(g)-1]\n",
		"TEXT if FAULT { for _, x := range g[:len(g)-1] { x.mark(m, Record(last.index+1)<<leaderShift) }; g.Confirm(m, i); return sequence }\n",
		"Sequence",
	},
	{
		"let members follow the section that their leader died in", "mutex/group.go",
		"if last.Record(m)&reentries != 0 {", "if last.Record(m)&reentries != 0 && !FAULT {",
		"RolledBack is false",
	},
	{
		"overwrite entries whose commit is not durable", "mutex/journal.go",
		"if x.Unsettled(m) ||", "if x.Unsettled(m) && !FAULT ||",
		"all or nothing|unreadable|ahead|RolledBack",
	},
	{
		"leave the record out of the entries' barrier", "mutex/journal.go",
		"err := x.journal.ProtectWith(m, s, sequence, x.RecordLine(), count, part)",
		"line := x.RecordLine(); if FAULT { line = mem.Span{} }; err := x.journal.ProtectWith(m, s, sequence, line, count, part)",
		"all or nothing|ahead|Interrupted is missed",
	},
	{
		"keep entries whose grant power loss has undone", "mutex/damage.go",
		"case blank, used && !r.Held():", "case blank, used && !r.Held() && !FAULT:",
		"all or nothing|RolledBack is false",
	},
	{
		"free a damaged mutex before its holder's rollback", "state/repair.go",
		"malformed = append(malformed, x)", "TEXT; if FAULT { x.Mend(m) }",
		"free before",
	},
	{
		"mend a lost record before the other mutexes are told", "state/repair.go",
		"x.Mend(m) // for its barrier", "if !FAULT { x.Mend(m) }",
		"hides a lost section",
	},
}
