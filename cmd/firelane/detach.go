package main

import (
	"os"
	"path/filepath"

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
			known := recordsInterfaces(dir) || stateDir == "" && namesInterfaces(a.configFile)
			if err := detach(); err != nil {
				return err
			}
			if !known { // not a failure, since detaching twice is none
				return a.printer(cmd).result(map[string]bool{"detached": false},
					"%s records no interface, so none was changed; if one is still enforced, detach with a config that names it", dir)
			}
			return a.printer(cmd).result(map[string]bool{"detached": true}, "detached: nothing is enforced")
		},
	}
	jsonFlag(cmd)
	cmd.Flags().StringVar(&stateDir, "state-dir", "", "detach what was run with this `DIR`, and read no config")
	cmd.Flags().BoolVar(&stop, "stop", false, "first stop the agent, if it is running")
	return cmd
}

func recordsInterfaces(stateDir string) bool {
	_, err := os.Stat(filepath.Join(stateDir, "kernel.json"))
	return err == nil
}

func namesInterfaces(configFile string) bool {
	settings, err := config.Load(configFile)
	return err == nil && settings.RequireAgent() == nil
}
