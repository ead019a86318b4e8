package main

import (
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/testbed"
)

func init() { register(newDemoCommand) }

func newDemoCommand(*app) *cobra.Command {
	var portal bool
	demo := &cobra.Command{
		Use:   "demo",
		Short: "Flood a site in throw-away namespaces, without Firelane and with it",
		Long: "Build a gateway, a backhaul link and an eNodeB in throw-away network namespaces, flood the link,\n" +
			"and measure what gets through. It needs root and no config, and does not touch this host's network.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			binary, err := os.Executable()
			if err != nil {
				return err
			}
			// A closed terminal or pipe must lead to the clean-up too.
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
			defer stop()
			options := testbed.DemoOptions{Binary: binary, Out: cmd.OutOrStdout()}
			if portal {
				// An interrupt is how this one is meant to end.
				return testbed.DemoPortal(ctx, options)
			}
			err = testbed.Demo(ctx, options)
			if err != nil && ctx.Err() != nil {
				return errors.New("the demo was interrupted, and has cleaned up")
			}
			return err
		},
	}
	demo.Flags().BoolVar(&portal, "portal", false, "keep it running behind the portal, on this host's loopback, until interrupted")
	return demo
}
