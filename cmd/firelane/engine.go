package main

import (
	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control"
	"github.com/firelane-lte/firelane/control/api"
)

func init() {
	register(newEngineCommand)
	register(func(a *app) *cobra.Command {
		return listCommand(a, "agents", "List the agents that follow this engine", "/v1/agents",
			table[api.Agent]{"NAME,ID,CONNECTED,CURRENT,REVISION,LAST SEEN,PROBLEM", func(r api.Agent) []any {
				return []any{r.Name, r.ID, r.Connected, r.Current, r.Revision, r.LastSeen, r.Problem}
			}})
	})
}

func newEngineCommand(a *app) *cobra.Command {
	return logFlags(&cobra.Command{
		Use:   "engine",
		Short: "Serve policy to agents in other processes, in the foreground",
		Long:  "Run the engine alone. It needs no root. Agents reach it through store.listen, or through the NATS servers in store.servers.",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return a.serve(cmd, control.Options{Engine: true}) },
	})
}
