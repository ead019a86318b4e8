package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/wire"
)

func init() { register(newEventsCommand) }

func newEventsCommand(a *app) *cobra.Command {
	var follow bool
	cmd := &cobra.Command{
		Use:   "events",
		Short: "Say who was refused, pre-empted or restored, for whom and why",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			api, err := a.client()
			if err != nil {
				return err
			}
			// The padding keeps the columns in line when rows are printed one at a time.
			const event, site, bearer = "%-9s", "%-12s", "%-35s"
			p := a.printer(cmd, fmt.Sprintf("%-19s", "TIME"), fmt.Sprintf(event, "EVENT"), fmt.Sprintf(site, "SITE"),
				fmt.Sprintf(bearer, "BEARER"), fmt.Sprintf(bearer, "FOR"), "WHY")
			err = client.Lines(cmd.Context(), api, fmt.Sprintf("/v1/admission/events?follow=%t", follow), func(e wire.AdmissionEvent) error {
				err := p.row(e, e.Time.Local().Format(time.DateTime), fmt.Sprintf(event, e.Event), fmt.Sprintf(site, e.Site),
					fmt.Sprintf(bearer, describeParty(&e.AdmissionParty)), fmt.Sprintf(bearer, describeParty(e.For)), e.Reason)
				if err == nil && follow {
					return p.flush()
				}
				return err
			})
			if err != nil {
				return err
			}
			if follow {
				return errors.New("the agent has stopped")
			}
			return p.flush()
		},
	}
	jsonFlag(cmd)
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "keep printing events as they happen")
	return cmd
}

func describeParty(party *wire.AdmissionParty) string {
	if party == nil {
		return "-"
	}
	who := fmt.Sprintf("%s EBI %d", party.IMSI, party.EBI)
	if party.IMSI == "" {
		who = party.Uplink.String()
	}
	return fmt.Sprintf("%s QCI %d ARP %d", who, party.QCI, party.ARPLevel)
}
