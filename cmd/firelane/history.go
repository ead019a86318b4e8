package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"
)

var (
	eventColumns  = columns{"ID", "TIME", "AGENCY", "BY=by.name", "WHAT=summary"}
	recordColumns = columns{"KIND", "AGENCY", "USERS", "STARTED", "SECONDS", "STARTED BY=started_by", "ENDED BY=ended_by", "REASON"}
	usageColumns  = columns{"DAY", "AGENCY", "USER=user_id", "IMSI", "QCI", "BYTES UP=uplink_bytes", "BYTES DOWN=downlink_bytes", "DROPPED=dropped_packets"}
)

func init() {
	register(func(a *app) *cobra.Command {
		return a.exportCommand("history", "List who changed what, the newest first", eventColumns, byAgency, byUser, byIncident, byType, bySince, byUntil)
	})
	register(func(a *app) *cobra.Command {
		return a.exportCommand("records", "List the usage records of emergencies, perils, uplifts and pre-emptions", recordColumns,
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

func (a *app) open(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	api, err := a.client()
	if err != nil {
		return nil, err
	}
	return api.Open(cmd.Context(), http.MethodGet, path, nil)
}

func (a *app) download(cmd *cobra.Command, path string) error {
	body, err := a.open(cmd, path)
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(cmd.OutOrStdout(), body)
	return err
}

func (a *app) exportCommand(name, short string, shown columns, filters ...filter) *cobra.Command {
	var limit uint32
	cmd := engineCommand(name, short, func(cmd *cobra.Command, _ []string) error {
		query, err := queryOf(cmd, filters)
		if err != nil {
			return err
		}
		if wantsCSV(cmd) {
			return a.download(cmd, apiPath("/"+name)+"?format=csv&"+query.Encode())
		}
		return a.list(cmd, apiPath("/"+name), query, int(limit), shown)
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
		shown := usageColumns
		if query.Set("daily", fmt.Sprint(daily)); !daily {
			shown = shown[1:]
		}
		if wantsCSV(cmd) {
			return a.download(cmd, apiPath("/usage")+"?format=csv&"+query.Encode())
		}
		return a.list(cmd, apiPath("/usage"), query, 0, shown)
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
		stream, err := a.open(cmd, apiPath("/events")+"?"+query.Encode())
		if err != nil {
			return err
		}
		defer stream.Close()
		p, last := a.printer(cmd), ""
		for lines := bufio.NewReader(stream); ; {
			line, err := lines.ReadString('\n')
			if err != nil {
				return fmt.Errorf("the stream was cut off, as when Firelane stops; go on with --after %s", last)
			}
			var event object
			if id, isID := strings.CutPrefix(line, "id: "); isID && last == "" {
				last = strings.TrimSpace(id)
			} else if data, isData := strings.CutPrefix(line, "data: "); isData {
				if err := json.Unmarshal([]byte(data), &event); err != nil {
					return err
				}
				if err := errors.Join(eventColumns.print(p, []object{event}), p.flush()); err != nil {
					return err
				}
				last = event.text("id")
			}
		}
	}), filters)
}
