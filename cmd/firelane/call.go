package main

import (
	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
)

// call makes one request of the running Firelane; see client.Client.Do.
func (a *app) call(cmd *cobra.Command, method, path string, in, out any) error {
	running, err := a.client()
	if err != nil {
		return err
	}
	return running.Do(cmd.Context(), method, path, in, out)
}

// pathSegment escapes a name for a route.
func pathSegment(name string) string { return api.Path("%s", name) }
