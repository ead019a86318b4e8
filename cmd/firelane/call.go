package main

import (
	"net/url"
	"strings"

	"github.com/spf13/cobra"
)

// call makes one request of the running Firelane; see client.Client.Do.
func (a *app) call(cmd *cobra.Command, method, path string, in, out any) error {
	api, err := a.client()
	if err != nil {
		return err
	}
	return api.Do(cmd.Context(), method, path, in, out)
}

// pathSegment escapes a name for a route. Dots too, or the name .. would lead to another route.
func pathSegment(name string) string { return strings.ReplaceAll(url.PathEscape(name), ".", "%2E") }
