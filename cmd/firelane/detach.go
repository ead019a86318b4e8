package main

import (
	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control"
	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/config"
)

func init() { register(newDetachCommand) }

func newDetachCommand(a *app) *cobra.Command {
	var stateDir string
	var stop bool
	cmd := &cobra.Command{
		Use:   "detach",
		Short: "Take all that Firelane added out of the kernel",
		Long: "Take all that Firelane added out of the kernel. Stop the agent first, or give --stop.\n" +
			"The stored bearers stay, and the next firelane run enforces them again.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, detach := stateDir, func() error { return control.DetachStateDir(stateDir) }
			if stateDir == "" {
				dir, _ = config.FindStateDir(a.configFile) // Detach reports a fault
				detach = func() error { return control.Detach(a.configFile) }
			}
			if stop && dir != "" {
				if err := client.Stop(dir); err != nil {
					return err
				}
			}
			if err := detach(); err != nil {
				return err
			}
			return a.printer(cmd).result(map[string]bool{"detached": true}, "detached: nothing is enforced")
		},
	}
	jsonFlag(cmd)
	cmd.Flags().StringVar(&stateDir, "state-dir", "", "detach what was run with this `DIR`, and read no config")
	cmd.Flags().BoolVar(&stop, "stop", false, "first stop the agent, if it is running")
	return cmd
}
