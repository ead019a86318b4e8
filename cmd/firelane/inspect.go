package main

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

func init() { register(newInspectCommand) }

func newInspectCommand(a *app) *cobra.Command {
	var options control.InspectOptions
	cmd := &cobra.Command{
		Use:   "inspect CAPTURE",
		Short: "List the bearers in a capture, with their traffic, marks and exceeded limits",
		Long: "List the bearers that are alive at the end of a pcap or pcapng capture, which may be gzipped\n" +
			"(- is standard input). This needs no root, config or agent.",
		Args: exactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			options.Role = qos.Role(strings.ToLower(string(options.Role)))
			if !slices.Contains([]qos.Role{"", qos.RoleSGW, qos.RolePGW, qos.RoleENodeB}, options.Role) {
				return fmt.Errorf("%.40q is not a role: write sgw, pgw or enodeb", options.Role)
			}
			input, name := cmd.InOrStdin(), "standard input"
			if args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return err
				}
				defer file.Close()
				input, name = file, args[0]
			}
			inspection, err := control.Inspect(input, options)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			return a.printInspection(cmd, inspection)
		},
	}
	cmd.Flags().BoolVar(&options.All, "all", false, "list every uplink tunnel that the capture sets up, ended or not")
	cmd.Flags().StringVar((*string)(&options.Role), "role", "", "list the tunnels that `ROLE` enforces: S1-U for sgw and enodeb, S5/S8-U for pgw")
	jsonFlag(cmd)
	return cmd
}

func (a *app) printInspection(cmd *cobra.Command, inspection wire.Inspection) error {
	p := a.printer(cmd, "IMSI", "APN", "EBI", "QCI", "ARP", "STATE", "WAY", "TO", "TEID", "RATES", "PACKETS", "BYTES", "MARKS", "EXCEEDED")
	for _, bearer := range inspection.Bearers {
		if err := printInspected(p, bearer); err != nil {
			return err
		}
	}
	if err := p.flush(); err != nil {
		return err
	}
	for _, warning := range inspection.Warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "firelane: warning:", printable(warning))
	}
	for _, note := range inspection.Notes {
		if !p.json {
			fmt.Fprintln(cmd.ErrOrStderr(), "firelane: note:", printable(note))
		}
	}
	return nil
}

// printInspected gives a bearer a line for each direction.
func printInspected(p *printer, bearer wire.InspectedBearer) error {
	if p.json {
		return p.row(bearer)
	}
	state := "active"
	if bearer.Ended {
		state = "ended"
	} else if !bearer.Downlink.Valid() {
		state = "idle"
	}
	heading := []any{bearer.IMSI, bearer.APN, bearer.EBI, bearer.QCI, bearer.ARP.Level, state}
	if err := p.row(nil, append(heading, inspectedCells("up", bearer.Uplink)...)...); err != nil {
		return err
	}
	return p.row(nil, append(slices.Repeat([]any{" "}, len(heading)), inspectedCells("down", bearer.Downlink)...)...)
}

func inspectedCells(way string, leg wire.InspectedLeg) []any {
	var address, teid string
	if leg.Valid() {
		address, teid = leg.Address.String(), fmt.Sprint(leg.TEID)
	}
	var rates, marks, exceeded []string
	for index, rate := range []qos.Rate{leg.GBR, leg.MBR, leg.APNAMBR, leg.UEAMBR} {
		if rate > 0 {
			rates = append(rates, []string{"GBR ", "MBR ", "APN-AMBR ", "UE-AMBR "}[index]+rate.String())
		}
	}
	commonestFirst := func(a, b qos.DSCP) int { return cmp.Or(cmp.Compare(leg.Marks[b], leg.Marks[a]), cmp.Compare(a, b)) }
	for _, mark := range slices.SortedFunc(maps.Keys(leg.Marks), commonestFirst) {
		marks = append(marks, mark.String())
	}
	for _, excess := range leg.Exceeded {
		limit := strings.ToUpper(strings.ReplaceAll(excess.Limit, "_", "-"))
		exceeded = append(exceeded, fmt.Sprintf("%s by %s, from frame %d", limit, plural(int(excess.Packets), "packet"), excess.Frame))
	}
	return []any{way, address, teid, strings.Join(rates, ", "), leg.Packets, leg.Bytes, strings.Join(marks, ","), strings.Join(exceeded, "; ")}
}
