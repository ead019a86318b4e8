package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/internal/client"
)

// noteObserving follows every command, so that nobody takes a raised bearer or a drop for real.
func (a *app) noteObserving(cmd *cobra.Command, _ []string) {
	saysSoItself := []string{"status", "top"}
	if a.api != nil && a.api.Observing() && !slices.Contains(saysSoItself, cmd.Name()) {
		fmt.Fprintln(cmd.ErrOrStderr(), "note: Firelane is only observing. Lanes, marks and drops are what enforcement would have done.")
	}
}

func droppedColumn(api *client.Client) string {
	if api.Observing() {
		return "WOULD DROP"
	}
	return "DROPPED"
}
