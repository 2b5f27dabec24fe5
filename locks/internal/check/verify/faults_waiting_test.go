//go:build sim

package verify

var waitingFaults = []logicFault{
	{
		"leave the lobby without a successor", "wait/lobby.go",
		"l.appoint(m, i, quiet)", "if !FAULT { TEXT }",
		"deadlock",
	},
	{
		"let a new head sleep on", "wait/lobby.go",
		"if head != me && (!quiet", "if !FAULT && head != me && (!quiet",
		"deadlock",
	},
	{
		"listen only after looking", "wait/request.go",
		"r.Sleep.Expect = r.m.Listen(r.Sleep.Bell)", "if FAULT { defer func() { TEXT }() } else { TEXT }",
		"deadlock|livelock",
	},
	{
		"give up without telling the head", "wait/request.go",
		"r.x.WakeHead(r.m) // it may have left", "if !FAULT { r.x.WakeHead(r.m) } //",
		"deadlock",
	},
	{
		"give up, and stay in the call's phase", "wait/request.go",
		"r.depart(false)\n\tr.enterPhase(outside)", "r.depart(false); if !FAULT { r.enterPhase(outside) }",
		"states",
	},
	{
		"never claim a grant", "wait/fairness.go",
		"f.lobby.claim(f.m, f.me)", "if !FAULT { TEXT }",
		"claims nothing",
	},
	{
		"pass a head that claims", "wait/fairness.go",
		"door&(claimed|deferring) == 0", "(TEXT || FAULT)",
		"overtook",
	},
	{
		"count only the writers that pass a claim", "wait/fairness.go",
		"return f.m.Load(f.x.Queue.Levels[0].Filter.Tail)", "if FAULT { return f.x.Sequence(f.m) }; TEXT",
		"in spite of its claim",
	},
	{
		"take an earlier occupant's place in the queue", "wait/request.go",
		"case returning:", "case returning || FAULT:",
		"overtook",
	},
	{
		"pass a request that is deferred", "wait/fairness.go",
		"return !f.behindDeferred()", "TEXT || FAULT",
		"overtook",
	},
	{
		"sleep with the right to drive", "wait/request.go",
		"r.slot.park()", "if !FAULT { TEXT }",
		"sleeps with the right to drive",
	},
	{
		"trust a silent head", "wait/sleeper.go",
		"now-s.watched.since >= silence", "TEXT && !FAULT",
		"starvation",
	},
	{
		"wait for ever for a sleeper to answer", "wait/watch.go",
		"w.lobby.markAbsent(w.m)", "if !FAULT { TEXT }",
		"starvation",
	},
	{
		"write beside readers", "wait/slot.go",
		"mode != Shared && s.Readers.Possible(m)", "TEXT && !FAULT",
		"mutual exclusion",
	},
	{
		"clear the summary whoever has come since the scan", "readers/readers.go",
		"m.CAS(s.summary, summary|scanning, 0)", "if FAULT { m.Store(s.summary, 0) } else { TEXT }",
		"mutual exclusion",
	},
	{
		"announce one group alone", "readers/readers.go",
		"now := was&^scanning | s.group(i);", "now := map[bool]uint64{false: was &^ scanning}[FAULT] | s.group(i);",
		"mutual exclusion",
	},
	{
		"leave without waking the writer", "readers/readers.go",
		"return m.Load(s.left)|m.Load(s.right) != 0", "TEXT && !FAULT",
		"deadlock",
	},
	{
		"read beside a holder", "readers/readers.go",
		"return m.Load(s.left)|m.Load(s.right)|m.Load(s.tail) == 0 && !mutex.Record(m.Load(s.holder)).Held()", "return (FAULT || m.Load(s.left)|m.Load(s.right)|m.Load(s.tail) == 0 && !mutex.Record(m.Load(s.holder)).Held())",
		"all or nothing|mutual exclusion|another slot is its holder",
	},
	{
		"read a commit that is not durable", "readers/readers.go",
		"m.StoreRelease(s.unsettled, sequence)", "if !FAULT { TEXT }",
		"all or nothing",
	},
	{
		"keep a signal on giving up", "wait/condition.go",
		"if p&signalled != 0 {", "if p&signalled != 0 && !FAULT {",
		"deadlock|starvation",
	},
	{
		"leave a signal with a paused waiter", "wait/signals.go",
		"if s.replace(c.m, s.me, s.mine,", "if !FAULT && s.replace(c.m, s.me, s.mine,",
		"starvation",
	},
	{
		"leave unspent signals to the head", "wait/signals.go",
		"late >= 2*grace", "TEXT && !FAULT",
		"paused waiters have held up signals",
	},
	{
		"begin a section while the waiters are idle", "wait/slot.go",
		"s.wakeIdle(m)", "if !FAULT { TEXT }",
		"starvation",
	},
	{
		"take an interrupted section without waking the waiters", "wait/slot.go",
		"s.rebroadcast(m)", "if !FAULT { TEXT }",
		"starvation",
	},
}
