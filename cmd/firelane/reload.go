package main

import (
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/internal/wire"
)

func init() { register(newReloadCommand) }

func newReloadCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Apply the config file's sites, shares and marks, all or none",
		Long: "Have the running Firelane read its config file again, as SIGHUP does.\n" +
			"Changes made with sites set and sites remove give way to the file.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var status wire.Status
			if err := a.call(cmd, http.MethodGet, "/v1/status", nil, &status); err != nil {
				return err
			}
			if differentFiles(a.configFile, status.ConfigFile) {
				return fmt.Errorf("nothing was changed: the running Firelane reads %s, not %s", status.ConfigFile, a.configFile)
			}
			var reloaded wire.Reloaded
			if err := a.call(cmd, http.MethodPost, "/v1/reload", nil, &reloaded); err != nil {
				return err
			}
			summary := "reloaded: " + plural(reloaded.Sites, "site")
			if len(reloaded.Reverted) > 0 {
				summary += "; the file replaced the run-time changes to " + strings.Join(reloaded.Reverted, ", ")
			}
			return a.printer(cmd).result(reloaded, "%s", summary)
		},
	}
	jsonFlag(cmd)
	return cmd
}

// differentFiles is false where it cannot tell, as when the agent runs in a container.
func differentFiles(one, other string) bool {
	first, firstErr := os.Stat(one)
	second, secondErr := os.Stat(other)
	return firstErr == nil && secondErr == nil && !os.SameFile(first, second)
}
