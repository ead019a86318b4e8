package main

import (
	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control"
)

func init() { register(newDetachCommand) }

func newDetachCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "detach",
		Short: "Take all that Firelane added out of the kernel",
		Long: "Take all that Firelane added out of the kernel. Stop the agent first.\n" +
			"The stored bearers stay, and the next firelane run enforces them again.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := control.Detach(a.configFile); err != nil {
				return err
			}
			return a.printer(cmd).result(map[string]bool{"detached": true}, "detached: nothing is enforced")
		},
	}
	jsonFlag(cmd)
	return cmd
}
