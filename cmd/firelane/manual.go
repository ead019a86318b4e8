package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/firelane-lte/firelane/internal/config"
)

func init() { register(newManualCommand) }

func newManualCommand(*app) *cobra.Command {
	return &cobra.Command{
		Use:     "manual",
		Short:   "Print the man page",
		Example: "  firelane manual | man -l -",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var page strings.Builder
			writeManual(&page, cmd.Root())
			_, err := io.WriteString(cmd.OutOrStdout(), page.String())
			return err
		},
	}
}

// writeManual makes one page of every command. Cobra's own generator makes a page for each of the hundred.
func writeManual(page io.Writer, root *cobra.Command) {
	fmt.Fprintf(page, `.TH FIRELANE 8 "" "firelane %s" "System Administration"
.SH NAME
firelane \- keep a lane open for emergency traffic on an LTE backhaul
.SH SYNOPSIS
.B firelane
.I COMMAND
.RB [ \-\-config
.IR FILE ]
.SH DESCRIPTION
Firelane runs beside an unmodified LTE core or eNodeB. It learns the bearers from their signalling,
and enforces each bearer's limits, priority and marking in the kernel.
Begin with \fBfirelane init\fR and \fBfirelane check\fR.
Stopping Firelane leaves enforcement in place, and \fBfirelane detach\fR takes it out.
.PP
Most commands take \fB\-\-json\fR, and then print JSON Lines.
A failure exits with 1 and one message on standard error.
.SH COMMANDS
`, roff(root.Version))
	writeCommands(page, root)
	fmt.Fprintf(page, ".SH FILES\n.TP\n%s\nThe configuration.\n.TP\n%s\nThe stores, and the socket that the commands use.\n"+
		".TP\n/usr/share/doc/firelane/docs\nThe full manual.\n", config.DefaultFile, config.DefaultStateDir)
}

func writeCommands(page io.Writer, parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if !cmd.IsAvailableCommand() {
			continue
		}
		fmt.Fprintf(page, ".SS \"%s\"\n%s.\n", roff(strings.TrimSuffix(cmd.UseLine(), " [flags]")), roff(cmd.Short))
		if cmd.Name() == "completion" {
			continue // its subcommands' help is about each shell
		}
		if cmd.Long != "" {
			fmt.Fprintf(page, ".PP\n%s\n", roff(cmd.Long))
		}
		if cmd.Example != "" {
			fmt.Fprintf(page, ".PP\n.EX\n%s\n.EE\n", roff(cmd.Example))
		}
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			value, usage := pflag.UnquoteUsage(flag)
			if flag.Name != "help" && flag.Name != "json" && !flag.Hidden {
				fmt.Fprintf(page, ".TP\n\\fB\\-\\-%s\\fR \\fI%s\\fR\n%s\n", roff(flag.Name), roff(value), roff(usage))
			}
		})
		writeCommands(page, cmd)
	}
}

// roff escapes text, in which a line that starts with a dot would be a request.
func roff(text string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "\n", "\n\\&").Replace(text)
}
