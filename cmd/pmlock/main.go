// Command pmlock creates, inspects and repairs pools, and runs commands under
// their locks. docs/operators.md is its manual.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/internal/format"
)

// version is set by a release build: -ldflags "-X main.version=1.2.3".
var version = "0.3.0"

func main() {
	root, parsed := rootCommand(os.Args[1:]), false
	root.PersistentPreRun = func(*cobra.Command, []string) { parsed = true }
	root.SetArgs(markCommand(os.Args[1:]))
	cmd, err := root.ExecuteC()
	if err == nil {
		return
	}
	if !parsed {
		err = usageError{err}
	}
	var relayed relayedExit
	if errors.As(err, &relayed) {
		relayed.exit()
	}
	complain(err)
	code := exitCode(err)
	if code == exitUsage {
		fmt.Fprintf(os.Stderr, "See '%s --help'.\n", cmd.CommandPath())
	}
	os.Exit(code)
}

func complain(err error) { fmt.Fprintf(os.Stderr, "pmlock: %s\n", printable(err.Error())) }

func rootCommand(args []string) *cobra.Command {
	root := &cobra.Command{
		Use:   "pmlock",
		Short: "A lock between processes that survives kill -9 and power loss",
		Long: `pmlock is a lock between processes that survives kill -9 and power loss.

Its state lives in a pool: a file, or a persistent memory device. A named holder
that dies keeps the lock, and gets it back before anyone else enters.`,
		Example: `  pmlock demo
  pmlock run jobs.pool --as backup --timeout 5s -- ./backup.sh
  pmlock status jobs.pool`,
		Version:                    fmt.Sprintf("%s (pool format %d)", version, format.Version),
		SilenceErrors:              true,
		SilenceUsage:               true,
		SuggestionsMinimumDistance: 2,
	}
	if len(args) > 0 && args[0] == runName { // which scripts start often, so spare it the other commands
		root.CompletionOptions.DisableDefaultCmd = true
		root.AddCommand(runCommand())
		return root
	}
	root.SetVersionTemplate("pmlock {{.Version}}\n")
	root.AddCommand(createCommand(), statusCommand(), checkCommand(), releaseCommand(), repairCommand(), upgradeCommand(), backupCommand(), resizeCommand(),
		runCommand(), demoCommand(), demoWorkerCommand(), crashtestCommand(), benchCommand(), versionCommand(), exitCodesTopic())
	root.InitDefaultCompletionCmd()
	refuseUnknownCommands(root)
	refuseUnknownTopics(root)
	return root
}

// refuseUnknownCommands makes a mistyped subcommand a one-line usage error. Below
// the root, cobra would print help and report success.
func refuseUnknownCommands(group *cobra.Command) {
	if group.Runnable() || !group.HasSubCommands() {
		return
	}
	group.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return nil
		}
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			return fmt.Errorf("unknown command %q; did you mean %q?", args[0], near[0])
		}
		return fmt.Errorf("unknown command %q", args[0])
	}
	group.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	for _, sub := range group.Commands() {
		refuseUnknownCommands(sub)
	}
}

// refuseUnknownTopics does the same for `pmlock help`.
func refuseUnknownTopics(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	help, _, err := root.Find([]string{"help"})
	cobra.CheckErr(err)
	help.Args = func(_ *cobra.Command, args []string) error {
		topic, rest, err := root.Find(args)
		return cmp.Or(err, cobra.NoArgs(topic, rest))
	}
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "version",
		Short:             "Print the version, and the newest pool format that it reads",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return say(cmd, "pmlock "+cmd.Root().Version+"\n")
		},
	}
}
