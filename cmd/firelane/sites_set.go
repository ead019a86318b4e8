package main

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"reflect"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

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
	cmd := &cobra.Command{
		Use:   "set NAME",
		Short: "Add a site, or resize or change one, under traffic",
		Long: "Add a site, or change what the flags state of one. The config file is not edited.\n" +
			"The change outlasts restarts. It ends with the next reload, or at a start once the file's entry for the site has changed.",
		Example: "  firelane sites set station-7 --downlink 15Mbit\n" +
			"  firelane sites set deployable-1 --addresses 10.10.9.0/24 --downlink 8Mbit --uplink 2Mbit\n" +
			"  firelane sites set ridge --hop --downlink 100Mbit\n" +
			"  firelane sites set station-7 --parent ridge --sense",
		Args: exactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("overhead") {
				if overhead < 0 || overhead > math.MaxUint8 {
					return fmt.Errorf("--overhead: %d is not from 0 to %d", overhead, math.MaxUint8)
				}
				change.Overhead = new(uint8(overhead))
			}
			text, boolean := cmd.Flags().GetString, cmd.Flags().GetBool
			change.Parent, change.RTT, change.Probe = ifGiven(cmd, "parent", text), ifGiven(cmd, "rtt", text), ifGiven(cmd, "probe", text)
			change.PoliceUplink, change.Sense = ifGiven(cmd, "police-uplink", boolean), ifGiven(cmd, "sense", boolean)
			change.FarEndQueues = ifGiven(cmd, "far-end-queues", boolean)
			if reflect.ValueOf(change).IsZero() {
				return errors.New("say what to set: --downlink, --uplink, --addresses, --parent, --sense, or another flag that --help lists")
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
	cmd.Flags().Bool("police-uplink", false, "at a gateway, police non-GBR uplink to what the guarantees leave")
	cmd.Flags().BoolVar(&change.Hop, "hop", false, "make the site a shared hop, which has no addresses")
	cmd.Flags().String("parent", "", "the `NAME` of the shared hop that its traffic also crosses, or \"\" for none")
	cmd.Flags().String("rtt", "", "the round trip that users' TCP sees, as a `TIME` such as 600ms, or \"\" for none")
	cmd.Flags().Bool("sense", false, "find the link's present capacity by probing; --sense=false ends that")
	cmd.Flags().String("probe", "", "the `ADDRESS` to probe, or \"\" for the site's first")
	cmd.Flags().Var(rateFlag{&change.SenseMinimum}, "sense-minimum", "the least `RATE` to which the link is ever shaped, or 0 for the default")
	cmd.Flags().Bool("far-end-queues", false, "say that an agent or a router at the far end queues what arrives from the link")
	return cmd
}

// ifGiven returns a flag's value, or nil if the flag was left out.
func ifGiven[T any](cmd *cobra.Command, name string, get func(string) (T, error)) *T {
	value, err := get(name)
	if err != nil || !cmd.Flags().Changed(name) {
		return nil
	}
	return &value
}
