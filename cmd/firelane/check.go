package main

import (
	"fmt"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control"
	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

func init() { register(newCheckCommand) }

func newCheckCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Say what the kernel, the interfaces or the config lack, and how to mend it",
		Long: "Check the config, the kernel, the interfaces, the state directory and the listeners. It changes nothing,\n" +
			"and is safe beside a running Firelane. It exits 0 unless it finds a problem; warnings do not count.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			p, problems := a.printer(cmd), 0
			for _, finding := range append(control.Check(cmd.Context(), a.configFile), checkSandbox(a.configFile)...) {
				if finding.Result == wire.ResultProblem {
					problems++
				}
				err := p.row(finding, finding.Result, finding.Subject, finding.Detail)
				if err == nil && finding.Remedy != "" && !p.json {
					err = p.row(nil, " ", " ", "to mend: "+finding.Remedy)
				}
				if err != nil {
					return err
				}
			}
			if err := p.flush(); err != nil || problems == 0 {
				return err
			}
			return fmt.Errorf("%s to mend", plural(problems, "problem"))
		},
	}
	jsonFlag(cmd)
	return cmd
}

// sandboxed matches what ProtectHome and ProtectSystem keep firelane.service from writing.
var sandboxed = regexp.MustCompile(`^/(home|root|run/user|usr|etc|boot|efi)(/|$)`)

// checkSandbox warns of a state directory that works by hand, and not under systemd.
func checkSandbox(configFile string) []wire.Finding {
	dir, _ := config.FindStateDir(configFile) // control.Check reports a fault
	if configFile != config.DefaultFile || !sandboxed.MatchString(dir) {
		return nil
	}
	return []wire.Finding{{Subject: "firelane.service", Result: wire.ResultWarning,
		Detail: "its sandbox cannot write to " + dir, Remedy: "set state_dir to a directory under /var or /srv"}}
}
