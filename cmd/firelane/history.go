package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
)

var (
	eventTable = table[api.Event]{"ID,TIME,AGENCY,BY,WHAT", func(r api.Event) []any {
		return []any{r.ID, r.Time, r.Agency, r.By.Name, r.Summary}
	}}
	recordTable = table[api.UsageRecord]{"KIND,AGENCY,USERS,STARTED,SECONDS,STARTED BY,ENDED BY,REASON", func(r api.UsageRecord) []any {
		return []any{r.Kind, r.Agency, r.Users, r.Started, r.Seconds, r.StartedBy, r.EndedBy, r.Reason}
	}}
	usageTable = table[api.UsageRow]{"AGENCY,USER,IMSI,QCI,BYTES UP,BYTES DOWN,DROPPED", func(r api.UsageRow) []any {
		return []any{r.Agency, r.User, r.IMSI, uint8(r.QCI), r.UplinkBytes, r.DownlinkBytes, r.DroppedPackets}
	}}
	dailyUsageTable = table[api.UsageRow]{"DAY," + usageTable.headings, func(r api.UsageRow) []any { return append([]any{r.Day}, usageTable.cells(r)...) }}
)

func init() {
	register(func(a *app) *cobra.Command {
		return exportCommand(a, "history", "List who changed what, the newest first", eventTable, byAgency, byUser, byIncident, byType, bySince, byUntil)
	})
	register(func(a *app) *cobra.Command {
		return exportCommand(a, "records", "List the usage records of emergencies, perils, uplifts and pre-emptions", recordTable,
			byAgency, byUser, byIncident, bySince, byUntil, filter{flag: "kind", parameter: "kind", usage: "only this `KIND`: emergency, peril, uplift or preemption"})
	})
	register(newUsageCommand)
	register(newWatchCommand)
}

func csvFlag(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("csv", false, "print all of it as CSV")
	cmd.MarkFlagsMutuallyExclusive("csv", "json")
	return cmd
}

func wantsCSV(cmd *cobra.Command) bool {
	wanted, _ := cmd.Flags().GetBool("csv")
	return wanted
}

func (a *app) download(cmd *cobra.Command, path string) error {
	running, err := a.client()
	if err != nil {
		return err
	}
	body, err := running.Open(cmd.Context(), http.MethodGet, path, nil)
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(cmd.OutOrStdout(), body)
	return err
}

func exportCommand[T any](a *app, name, short string, shown table[T], filters ...filter) *cobra.Command {
	var limit uint32
	cmd := engineCommand(name, short, func(cmd *cobra.Command, _ []string) error {
		query, err := queryOf(cmd, filters)
		if err != nil {
			return err
		}
		if wantsCSV(cmd) {
			return a.download(cmd, "/v1/"+name+"?format=csv&"+query.Encode())
		}
		return printPages(a, cmd, "/v1/"+name, query, int(limit), shown)
	})
	cmd.Flags().Uint32Var(&limit, "limit", 100, "print this `COUNT` of rows at most; 0 for all")
	return withFilters(csvFlag(cmd), filters)
}

func newUsageCommand(a *app) *cobra.Command {
	var daily bool
	filters := []filter{
		byAgency, byUser,
		{flag: "since", parameter: "since", usage: "from this `DAY` in UTC, such as 2026-12-01; by default 30 days ago"},
		{flag: "until", parameter: "until", usage: "up to and including this `DAY`"},
	}
	cmd := engineCommand("usage", "List bytes per user and QCI", func(cmd *cobra.Command, _ []string) error {
		query, err := queryOf(cmd, filters)
		if err != nil {
			return err
		}
		shown := usageTable
		if query.Set("daily", fmt.Sprint(daily)); daily {
			shown = dailyUsageTable
		}
		if wantsCSV(cmd) {
			return a.download(cmd, "/v1/usage?format=csv&"+query.Encode())
		}
		traffic, err := get[api.Traffic](a, cmd, "/v1/usage?"+query.Encode())
		if err != nil {
			return err
		}
		warn(cmd, traffic.Warnings)
		return shown.print(a, cmd, traffic.Items...)
	})
	cmd.Flags().BoolVar(&daily, "daily", false, "print a row for each day, instead of their sum")
	return withFilters(csvFlag(cmd), filters)
}

func newWatchCommand(a *app) *cobra.Command {
	filters := []filter{byAgency, byUser, byIncident, byType, {flag: "after", parameter: "after", usage: "start after the event with this `ID`, and not now"}}
	return withFilters(engineCommand("watch", "Print emergencies and other changes as they happen", func(cmd *cobra.Command, _ []string) error {
		query, err := queryOf(cmd, filters)
		if err != nil {
			return err
		}
		running, err := a.client()
		if err != nil {
			return err
		}
		p := a.printer(cmd)
		err = running.Events(cmd.Context(), query, func(event api.Event) error { return errors.Join(eventTable.add(p, event), p.flush()) })
		if cut, isCut := errors.AsType[*api.CutOffError](err); isCut {
			return fmt.Errorf("the stream was cut off, as when Firelane stops; go on with --after %s", cut.After)
		}
		return err
	}), filters)
}
