package main

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

func newSitesCapacityCommand(a *app) *cobra.Command {
	var stated wire.SiteCapacity
	var end bool
	cmd := &cobra.Command{
		Use:   "capacity NAME",
		Short: "Report what a site's link carries now, as a modem's script would",
		Long: "Report a link's present capacity. The queues follow at once. Admission follows a fall at once, and a rise once it has lasted 5 seconds.\n" +
			"A rate is kept between the site's minimum and its configured capacity, and is the ceiling for sensing.\n" +
			"Each report replaces the last. It outlasts restarts and reloads, until its time is over or --end ends it.",
		Example: "  firelane sites capacity station-7 --downlink 12Mbit --uplink 4Mbit --for 30s\n  firelane sites capacity station-7 --end",
		Args:    exactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			path := "/v1/sites/" + pathSegment(args[0]) + "/capacity"
			var outcome api.CapacityOutcome
			defer func() { warn(cmd, outcome.Warnings) }()
			switch {
			case end && stated != wire.SiteCapacity{}:
				return errors.New("--end takes no rate and no time")
			case end:
				if err := a.call(cmd, http.MethodDelete, path, nil, &outcome); err != nil {
					return err
				}
				return a.printer(cmd).result(map[string]string{"ended": args[0]}, "site %s has no reported capacity", args[0])
			case stated.Downlink == nil && stated.Uplink == nil:
				return errors.New("say what the link carries with --downlink or --uplink, or give --end")
			}
			if err := a.call(cmd, http.MethodPut, path, stated, &outcome); err != nil {
				return err
			}
			return a.printer(cmd).result(outcome, "site %s has %s", args[0], describeReported(stated, outcome.ReportedCapacity))
		},
	}
	jsonFlag(cmd)
	cmd.Flags().Var(rateFlag{&stated.Downlink}, "downlink", "what the downlink carries now, as a `RATE` such as 12Mbit")
	cmd.Flags().Var(rateFlag{&stated.Uplink}, "uplink", "what the uplink carries now, as a `RATE`")
	cmd.Flags().StringVar(&stated.For, "for", "", "end the report after this `TIME`, such as 30s, unless another replaces it")
	cmd.Flags().BoolVar(&end, "end", false, "end the report, so that the site has its configured or sensed capacity")
	return cmd
}

func describeReported(stated wire.SiteCapacity, inForce wire.ReportedCapacity) string {
	var parts []string
	add := func(direction qos.Direction, asked *qos.Rate, given qos.Rate) {
		switch {
		case asked == nil:
		case given > *asked:
			parts = append(parts, fmt.Sprintf("%s of %s (its minimum)", given, direction))
		case given < *asked:
			parts = append(parts, fmt.Sprintf("%s of %s (its configured capacity)", given, direction))
		default:
			parts = append(parts, fmt.Sprintf("%s of %s", given, direction))
		}
	}
	add(qos.Downlink, stated.Downlink, inForce.Downlink)
	add(qos.Uplink, stated.Uplink, inForce.Uplink)
	until := "the next report"
	if !inForce.Until.IsZero() {
		until = inForce.Until.Local().Format(time.DateTime)
	}
	return strings.Join(parts, " and ") + ", until " + until
}
