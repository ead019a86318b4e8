package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/wire"
)

func init() { register(newBearersCommand) }

func newBearersCommand(a *app) *cobra.Command {
	var imsi, site string
	cmd := &cobra.Command{
		Use:   "bearers",
		Short: "List, load and remove bearers",
		Long:  "List bearers. Pairs of figures are downlink/uplink. What --json prints can be loaded again.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			api, err := a.client()
			if err != nil {
				return err
			}
			path := "/v1/bearers?" + url.Values{"imsi": {imsi}, "site": {site}}.Encode()
			// The heading waits for the answer, which says whether the agent only observes.
			p := sync.OnceValue(func() *printer {
				return a.printer(cmd, "IMSI", "APN", "EBI", "QCI", "ARP", "SITE", "UPLINK", "DOWNLINK",
					"GBR", "LIMITS", "LANE", "DSCP", "ADMISSION", "PACKETS", droppedColumn(api))
			})
			if asJSON, _ := cmd.Flags().GetBool("json"); asJSON {
				err = copyLines(cmd, api, path, p())
			} else {
				err = client.Lines(cmd.Context(), api, path, func(b wire.Bearer) error { return printBearer(p(), &b) })
			}
			if err != nil {
				return err
			}
			return p().flush()
		},
	}
	jsonFlag(cmd)
	cmd.Flags().StringVar(&imsi, "imsi", "", "list only the bearers of this `IMSI`")
	cmd.Flags().StringVar(&site, "site", "", "list only the bearers at the site of this `NAME`")
	cmd.AddCommand(newBearersLoadCommand(a), newBearersRemoveCommand(a))
	return cmd
}

// copyLines prints an answer in JSON Lines without decoding it.
func copyLines(cmd *cobra.Command, api *client.Client, path string, p *printer) error {
	body, err := api.Open(cmd.Context(), http.MethodGet, path, nil)
	if err != nil {
		return err
	}
	defer body.Close()
	for lines := bufio.NewReaderSize(body, 64<<10); ; {
		line, err := lines.ReadSlice('\n')
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("the listing was cut off: %w", err)
		}
		if err := p.jsonLine(line[:len(line)-1]); err != nil {
			return err
		}
	}
}

func printBearer(p *printer, b *wire.Bearer) error {
	down, up := effectiveRates(&b.Downlink, b.Effective.Downlink), effectiveRates(&b.Uplink, b.Effective.Uplink)
	var limits []string
	limit := func(name string, down, up qos.Rate) {
		if pair := ratePair(down, up); pair != "" {
			limits = append(limits, name+" "+pair)
		}
	}
	if b.Admission != "" {
		limit("MBR", down.MBR, up.MBR)
	} else {
		limit("APN", down.APNAMBR, up.APNAMBR)
		limit("UE", down.UEAMBR, up.UEAMBR)
	}
	downlink := "idle"
	if b.Downlink.Valid() {
		downlink = b.Downlink.String()
	}
	return p.row(b, b.IMSI, b.APN, b.EBI, raisedTo(b.QCI, b.Effective.QCI), raisedTo(b.ARP.Level, b.Effective.ARP.Level), b.Site,
		b.Uplink.String(), downlink, ratePair(down.GBR, up.GBR), strings.Join(limits, ", "), b.Lane, b.DSCP, b.Admission,
		fmt.Sprintf("%d/%d", b.Downlink.Packets, b.Uplink.Packets), fmt.Sprintf("%d/%d", b.Downlink.Dropped, b.Uplink.Dropped))
}

func effectiveRates(leg *wire.BearerLeg, changed *wire.EffectiveRates) wire.EffectiveRates {
	if changed != nil {
		return *changed
	}
	return wire.EffectiveRates{GBR: leg.GBR, MBR: leg.MBR, APNAMBR: leg.APNAMBR, UEAMBR: leg.UEAMBR}
}

// raisedTo shows a signalled value, and what policy made of it.
func raisedTo[T ~uint8](signalled, effective T) string {
	if signalled == effective {
		return fmt.Sprint(signalled)
	}
	return fmt.Sprintf("%d->%d", signalled, effective)
}

func ratePair(down, up qos.Rate) string {
	if down == 0 && up == 0 {
		return ""
	}
	return statedRate(down) + "/" + statedRate(up)
}

func statedRate(rate qos.Rate) string {
	if rate == 0 {
		return "-"
	}
	return rate.String()
}

func newBearersLoadCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load FILE",
		Short: "Add or update bearers, all or none",
		Long: "Add or update the bearers in FILE, or on standard input if FILE is -. It holds JSON Lines or a JSON array.\n" +
			"A row is known by its uplink tunnel. All rows are stored and in force on return, or none is.",
		Example: `  echo '{"imsi": "001010000000001", "ebi": 5, "qci": 9, "arp": {"level": 8},
    "uplink": {"address": "10.10.0.1", "teid": 4097, "apn_ambr": 10000000},
    "downlink": {"address": "10.10.0.2", "teid": 8193, "apn_ambr": 20000000}}' | firelane bearers load -`,
		Args: exactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			name, file := "stdin", os.Stdin
			if args[0] != "-" {
				var err error
				if file, err = os.Open(args[0]); err != nil {
					return err
				}
				defer file.Close()
				name = args[0]
			}
			if info, err := file.Stat(); err == nil && info.IsDir() {
				return fmt.Errorf("%s is a directory, not a file of bearers", name)
			}
			source, done := withProgress(file, "loading")
			var loaded wire.BearersLoaded
			err := a.call(cmd, http.MethodPost, "/v1/bearers?name="+url.QueryEscape(name), source, &loaded)
			done()
			if err != nil {
				return err
			}
			return a.printer(cmd).result(loaded, "%s added, %d updated", plural(loaded.Added, "bearer"), loaded.Updated)
		},
	}
	jsonFlag(cmd)
	return cmd
}

func newBearersRemoveCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove IMSI",
		Short: "Remove a UE's bearers; its traffic then passes as best effort",
		Args:  exactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var removed wire.BearersRemoved
			if err := a.call(cmd, http.MethodDelete, "/v1/bearers/"+pathSegment(args[0]), nil, &removed); err != nil {
				return err
			}
			return a.printer(cmd).result(removed, "%s removed", plural(removed.Removed, "bearer"))
		},
	}
	jsonFlag(cmd)
	return cmd
}
