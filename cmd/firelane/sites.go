package main

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

func init() { register(newSitesCommand) }

func newSitesCommand(a *app) *cobra.Command {
	var name string
	cmd := &cobra.Command{
		Use:   "sites",
		Short: "Show each site's capacity, guarantees and lanes; add, resize and remove sites",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var sites []wire.Site
			if err := a.call(cmd, http.MethodGet, "/v1/sites", nil, &sites); err != nil {
				return err
			}
			if name != "" {
				if sites = slices.DeleteFunc(sites, func(site wire.Site) bool { return site.Name != name }); len(sites) == 0 {
					return fmt.Errorf("there is no site named %q", name)
				}
			}
			p := a.printer(cmd, "SITE", "ADDRESSES", "DOWNLINK", "GUARANTEED", "UPLINK", "GUARANTEED", "BEARERS", "WAITING", "SOURCE")
			for _, site := range sites {
				if err := p.row(site, site.Name, strings.Join(site.Addresses, ","), statedRate(site.Downlink.Capacity), guarantees(site.Downlink),
					statedRate(site.Uplink.Capacity), guarantees(site.Uplink), site.Bearers, site.Waiting, site.Source); err != nil {
					return err
				}
			}
			if err := p.flush(); err != nil || p.json || len(sites) == 0 {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout())
			return printLanes(a.printer(cmd, "SITE", "LANE", "LOAD", "PACKETS", droppedColumn(a.api), "BACKLOG"), sites)
		},
	}
	jsonFlag(cmd)
	cmd.Flags().StringVar(&name, "site", "", "show only the site of this `NAME`")
	cmd.AddCommand(newSitesSetCommand(a), newSitesRemoveCommand(a))
	return cmd
}

func guarantees(direction wire.SiteDirection) string {
	if direction.Capacity == 0 {
		return threeDigits(direction.Guaranteed).String()
	}
	return fmt.Sprintf("%s of %s", threeDigits(direction.Guaranteed), threeDigits(direction.Guaranteeable))
}

// threeDigits rounds a rate for people to read.
func threeDigits(rate qos.Rate) qos.Rate {
	unit := qos.Rate(1)
	for rate/unit >= 1000 {
		unit *= 10
	}
	return (rate + unit/2) / unit * unit
}

func printLanes(p *printer, sites []wire.Site) error {
	for _, site := range sites {
		for _, lane := range site.Lanes {
			if err := p.row(lane, site.Name, fmt.Sprintf("%d %s", lane.Lane, lane.Name), threeDigits(lane.Load),
				lane.Packets, lane.Dropped, fmt.Sprintf("%d B", lane.Backlog)); err != nil {
				return err
			}
		}
	}
	return p.flush()
}

// rateFlag sets a rate that is nil until the flag is given.
type rateFlag struct{ rate **qos.Rate }

func (rateFlag) String() string { return "" }
func (rateFlag) Type() string   { return "rate" }

func (f rateFlag) Set(text string) error {
	rate, err := qos.ParseRate(text)
	*f.rate = &rate
	return err
}

func newSitesSetCommand(a *app) *cobra.Command {
	var change wire.SiteChange
	var overhead int
	var policeUplink bool
	cmd := &cobra.Command{
		Use:   "set NAME",
		Short: "Add a site, or resize or change one, under traffic",
		Long: "Add a site, or change what the flags state of one. The config file is not edited.\n" +
			"The change outlasts restarts. It ends with the next reload, or at a start once the file's entry for the site has changed.",
		Example: "  firelane sites set station-7 --downlink 15Mbit\n" +
			"  firelane sites set deployable-1 --addresses 10.10.9.0/24 --downlink 8Mbit --uplink 2Mbit",
		Args: exactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("overhead") {
				if overhead < 0 || overhead > math.MaxUint8 {
					return fmt.Errorf("--overhead: %d is not from 0 to %d", overhead, math.MaxUint8)
				}
				change.Overhead = new(uint8(overhead))
			}
			if cmd.Flags().Changed("police-uplink") {
				change.PoliceUplink = &policeUplink
			}
			if !slices.ContainsFunc([]string{"addresses", "downlink", "uplink", "overhead", "police-uplink"}, cmd.Flags().Changed) {
				return errors.New("say what to set: --downlink, --uplink, --addresses, --overhead or --police-uplink")
			}
			if err := a.call(cmd, http.MethodPut, "/v1/sites/"+pathSegment(args[0]), change, nil); err != nil {
				return err
			}
			return a.printer(cmd).result(map[string]string{"set": args[0]}, "site %s is set, until the next reload", args[0])
		},
	}
	jsonFlag(cmd)
	cmd.Flags().StringSliceVar(&change.Addresses, "addresses", nil, "the `LIST` of addresses or prefixes to which its downlink is sent")
	cmd.Flags().Var(rateFlag{&change.Downlink}, "downlink", "the downlink's capacity, as a `RATE` such as 30Mbit")
	cmd.Flags().Var(rateFlag{&change.Uplink}, "uplink", "the uplink's capacity, as a `RATE`")
	cmd.Flags().IntVar(&overhead, "overhead", 0, "the `BYTES` that the link adds to each frame")
	cmd.Flags().BoolVar(&policeUplink, "police-uplink", false, "at a gateway, police non-GBR uplink to what the guarantees leave")
	return cmd
}

func newSitesRemoveCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove NAME",
		Short: "Stop shaping a site; its bearers keep their limits and marks",
		Args:  exactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := a.call(cmd, http.MethodDelete, "/v1/sites/"+pathSegment(args[0]), nil, nil); err != nil {
				return err
			}
			return a.printer(cmd).result(map[string]string{"removed": args[0]}, "site %s is removed", args[0])
		},
	}
	jsonFlag(cmd)
	return cmd
}
