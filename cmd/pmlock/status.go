package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/locks"
)

func statusCommand() *cobra.Command {
	var asJSON, asMetrics bool
	cmd := &cobra.Command{
		Use:   "status POOL",
		Short: "Show what a pool survives, and who holds and awaits each mutex",
		Long: `Show a pool's medium and what it survives, and each mutex's holder and waiters.
It never blocks or writes, and needs only read access. Scripts should use --json,
and Prometheus --prometheus.`,
		Example: `  pmlock status jobs.pool
  pmlock status jobs.pool --json | jq '.mutexes[] | select(.holder.alive == false)'
  pmlock status jobs.pool --prometheus`,
		Args: func(cmd *cobra.Command, args []string) error {
			if asJSON && asMetrics {
				return errors.New("give --json or --prometheus, not both")
			}
			return onePool(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			status, err := locks.Inspect(args[0])
			if err != nil {
				return err
			}
			if asMetrics {
				return say(cmd, metrics(args[0], status))
			}
			if !asJSON {
				return say(cmd, describePool(args[0], status)+describeUse(status))
			}
			document, err := json.MarshalIndent(status, "", "  ")
			if err != nil {
				return err
			}
			return say(cmd, printableJSON(document)+"\n")
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.Flags().BoolVar(&asMetrics, "prometheus", false, "print metrics in Prometheus's text format")
	return cmd
}

var media = map[locks.Medium]string{
	locks.MediumFile:      "an ordinary file",
	locks.MediumMemory:    "a file in volatile memory",
	locks.MediumFSDAX:     "a file on persistent memory (fsdax)",
	locks.MediumDeviceDAX: "a persistent memory device (devdax)",
}

func describePool(path string, s locks.Status) string {
	var out strings.Builder
	fmt.Fprintf(&out, "pool:         %q, format %d, %d bytes\n", path, s.FormatVersion, s.Size)
	fmt.Fprintf(&out, "geometry:     slots %d, mutexes %d, data %d bytes\n", s.Slots, len(s.Mutexes), s.DataSize)
	if s.JournalSize != 0 {
		fmt.Fprintf(&out, "journal:      %d bytes for each mutex\n", s.JournalSize)
	}
	fmt.Fprintf(&out, "medium:       %s\n", describeMedium(s))
	fmt.Fprintf(&out, "persistence:  %s\n", s.Persistence)
	fmt.Fprintf(&out, "survives:     %s\n", describeSurvival(s))
	return out.String()
}

func describeMedium(s locks.Status) string {
	if s.EmulatePmem {
		return media[s.Medium] + ", as emulated persistent memory"
	}
	return media[s.Medium]
}

func describeSurvival(s locks.Status) string {
	const both, onlyCrashes = "process crashes and power loss: ", "process crashes, but not power loss: "
	switch {
	case s.SurvivesPowerLoss && s.Persistence == locks.EveryStep:
		return both + "holders keep their locks, and waiters their requests"
	case s.SurvivesPowerLoss:
		return both + "holders keep their locks, and waiters queue again"
	case s.Medium == locks.MediumMemory:
		return onlyCrashes + "the pool is gone after any reboot"
	case s.Persistence == locks.None:
		return onlyCrashes + "lock state is never flushed"
	case s.EmulatePmem:
		return onlyCrashes + "emulated flushes do not reach the disk"
	default:
		return "process crashes, but perhaps not power loss: the storage is RAM, an overlay, " +
			"an NVDIMM that is not armed, has failed or is not in /sys, or a Device DAX on virtio-pmem"
	}
}

func describeUse(s locks.Status) string {
	var out strings.Builder
	fmt.Fprintf(&out, "attached:     %d\n", len(s.Attached))
	for _, p := range s.Attached {
		fmt.Fprintf(&out, "  %s, slot %d%s\n", describeName(p.Name), p.Slot, describeProcess(p))
	}
	for _, group := range s.Attaching {
		wanted := "a slot"
		if group.Name != "" {
			wanted = "the name " + describeName(group.Name)
		}
		fmt.Fprintf(&out, "attaching:    %d waiting for %s\n", group.Count, wanted)
	}
	out.WriteString("\n")
	for _, m := range s.Mutexes {
		state := "free"
		if m.Holder != nil {
			state = "held"
		} else if len(m.Readers) != 0 {
			state = "shared"
		}
		fmt.Fprintf(&out, "mutex %d: %s, sequence %d, deepest level %d\n", m.Index, state, m.Sequence, m.DeepestLevel)
		if m.Holder != nil {
			fmt.Fprintf(&out, "  holder: %s\n", describeRequest(*m.Holder))
		}
		for _, p := range m.Readers {
			fmt.Fprintf(&out, "  reader: %s, slot %d%s\n", describeName(p.Name), p.Slot, describeProcess(p))
		}
		if m.Interrupted {
			fmt.Fprintf(&out, "  interrupted: %s did not finish; %s\n", describeName(m.Previous), describeWayOut(m))
		}
		for _, waiter := range m.Waiters {
			fmt.Fprintf(&out, "  waiter: %s\n", describeRequest(waiter))
		}
		if m.Interruptions != 0 || m.Waits != 0 {
			fmt.Fprintf(&out, "  so far: interruptions %d, takeovers %d, waits %d, waited %.3f s\n", m.Interruptions, m.Takeovers, m.Waits, m.WaitSeconds)
		}
	}
	return out.String()
}

func describeWayOut(m locks.MutexStatus) string {
	if m.Holder != nil && m.Holder.Name != "" {
		return "restart it, or run pmlock release --mutex " + strconv.Itoa(m.Index)
	}
	return "the next holder will be told"
}

func describeRequest(p locks.ParticipantStatus) string {
	life := "dead"
	if p.Alive {
		life = "alive"
	} else if !p.DeadSince.IsZero() {
		life += " since " + p.DeadSince.Local().Format(time.DateTime+" MST")
	}
	return fmt.Sprintf("%s, slot %d, %s, %s path, level %d%s", describeName(p.Name), p.Slot, life, p.Path, p.Level, describeProcess(p))
}

func describeProcess(p locks.ParticipantStatus) string {
	if p.PID == 0 {
		return ""
	}
	return "; " + p.Process()
}

func describeName(name string) string {
	if name == "" {
		return "(anonymous)"
	}
	return strconv.Quote(name)
}
