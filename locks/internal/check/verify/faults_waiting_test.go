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
		"listen only after looking", "wait/look.go",
		"r.Nap.Expect = m.Listen(r.Nap.Bell)\n\twasHead", "if FAULT { defer func() { r.Nap.Expect = m.Listen(r.Nap.Bell) }() } else { r.Nap.Expect = m.Listen(r.Nap.Bell) }\n\twasHead",
		"deadlock|livelock",
	},
	{
		"give up without telling the head", "wait/request.go",
		"if r.depart(false); queued {", "if r.depart(false); queued && !FAULT {",
		"deadlock",
	},
	{
		"never claim a turn", "wait/look.go",
		"r.lobby.claim(r.m, s.me)", "if !FAULT { TEXT }",
		"claims nothing",
	},
	{
		"pass a head that claims", "wait/request.go",
		"door&(claimed|detaining) != 0", "TEXT && !FAULT",
		"overtook",
	},
	{
		"take a stranger's place in the queue", "wait/request.go",
		"true, !returning", "TEXT && !FAULT",
		"overtook",
	},
	{
		"pass a request that a stranger's detains", "wait/ask.go",
		"return !r.behindDetained()", "TEXT || FAULT",
		"overtook",
	},
	{
		"sleep with the right to drive", "wait/ask.go",
		"r.sleeper.system.Yield(!r.dormant)\n\tr.driving = false", "if FAULT && !r.dormant { return }; TEXT",
		"deadlock|livelock|starvation",
	},
	{
		"trust a silent head", "wait/sleeper.go",
		"now-s.watchedSince >= silence ||", "now-s.watchedSince >= silence && !FAULT ||",
		"starvation",
	},
	{
		"wait for ever for a sleeper to answer its turn", "wait/watch.go",
		"r.lobby.markAbsent(r.m)", "if !FAULT { TEXT }",
		"starvation",
	},
	{
		"write beside readers", "wait/ask.go",
		"!shared && r.Readers.Possible(r.m)", "TEXT && !FAULT",
		"mutual exclusion",
	},
	{
		"clear the summary before the scan", "readers/readers.go",
		"m.Store(s.summary, draining)", "if FAULT { m.Store(s.summary, nobody) } else { TEXT }",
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
		"leave a signal with a paused waiter", "wait/condition.go",
		"c.takeSignal(i, p)", "if !FAULT { TEXT }",
		"starvation",
	},
	{
		"take an interrupted section without waking the waiters", "wait/ask.go",
		"r.rebroadcast(r.m)", "if !FAULT { TEXT }",
		"starvation",
	},
}
