// Firelane keeps a lane open for emergency traffic on an LTE network's backhaul.
package main

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/config"
)

// app is what every command shares.
type app struct {
	configFile string
	// api is the client that the command has used, if any.
	api *client.Client
}

// client returns a client of the process that the config file belongs to.
func (a *app) client() (*client.Client, error) {
	if a.api != nil {
		return a.api, nil
	}
	stateDir, err := config.FindStateDir(a.configFile)
	if err != nil {
		return nil, err
	}
	a.api = client.New(stateDir)
	return a.api, nil
}

var commands []func(*app) *cobra.Command

// register adds a top-level command. Each command's file calls it from init.
func register(build func(*app) *cobra.Command) { commands = append(commands, build) }

func newRootCommand() *cobra.Command {
	a := &app{}
	root := &cobra.Command{
		Use:               "firelane",
		Short:             "Keep a lane open for emergency traffic on an LTE backhaul",
		Version:           buildVersion(),
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPostRun: a.noteObserving,
	}
	root.PersistentFlags().StringVar(&a.configFile, "config", config.DefaultFile, "read the configuration from `FILE`")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	for _, build := range commands {
		root.AddCommand(build(a))
	}
	return root
}

// exactArgs checks the count of arguments, and shows the usage line if it is wrong.
func exactArgs(count int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != count {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return refuseEmpty(strings.Fields(cmd.Use)[1:], args)
	}
}

// refuseEmpty names an empty argument, as an unset shell variable leaves. In a path it would lead to another route.
func refuseEmpty(names, args []string) error {
	if index := slices.Index(args, ""); index >= 0 {
		return fmt.Errorf("%s is empty", strings.Trim(names[min(index, len(names)-1)], "[.]"))
	}
	return nil
}

func main() {
	if err := newRootCommand().Execute(); err != nil {
		lines := strings.Split(strings.TrimSpace(err.Error()), "\n")
		for index, line := range lines {
			lines[index] = printable(strings.ReplaceAll(line, "\t", "  "))
		}
		fmt.Fprintln(os.Stderr, "firelane:", strings.Join(lines, "\n"))
		os.Exit(1)
	}
}
