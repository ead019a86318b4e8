package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/internal/top"
)

func init() { register(newTopCommand) }

func newTopCommand(a *app) *cobra.Command {
	var site string
	var once bool
	cmd := &cobra.Command{
		Use:   "top",
		Short: "Watch the sites, their lanes and the busiest bearers, live",
		Long: "Watch the sites, their lanes and the busiest bearers. The arrow keys choose a site, s lists only its bearers,\n" +
			"space pauses and q quits. With no terminal it watches for a second, prints one picture and ends.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			api, err := a.client()
			if err != nil {
				return err
			}
			watcher := &top.Watcher{API: api, Printable: printable}
			p := a.printer(cmd)
			if !once && !p.json && isTerminal(os.Stdin) && isTerminal(os.Stdout) && os.Getenv("TERM") != "dumb" {
				return watcher.Show(cmd.Context(), site)
			}
			picture, err := watcher.Once(cmd.Context(), site)
			if err != nil {
				return err
			}
			if p.json {
				return p.result(picture, "")
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), watcher.Plain(picture, site))
			return err
		},
	}
	jsonFlag(cmd)
	cmd.Flags().StringVar(&site, "site", "", "start at the site of this `NAME`, and list only its bearers")
	cmd.Flags().BoolVar(&once, "once", false, "print one picture and end")
	return cmd
}
