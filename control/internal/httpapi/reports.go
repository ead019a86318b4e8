package httpapi

import (
	"cmp"
	"context"
	"fmt"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
)

type historyInput struct {
	history.EventFilter
	engine.Span
	Format
}

type recordsInput struct {
	history.RecordFilter
	engine.Span
	Format
}

type usageInput struct {
	engine.UsageFilter
	Format
}

type reportInput struct {
	ByID
	Format
}

// These pages have names of their own in the OpenAPI description.
type (
	History      api.Page[api.Event]
	UsageRecords api.Page[api.UsageRecord]
)

func routeReports(s *Server) {
	reports := &engine.Reports{Engine: s.engine}
	export(s, route("list-history", "GET /history", "List who changed what, the newest first", auth.ReadHistory), "history", historyRows,
		func(ctx context.Context, caller auth.Caller, in *historyInput) (History, error) {
			page, err := reports.History(ctx, caller, in.EventFilter, in.Span, in.wantsCSV())
			return History(page), err
		})
	export(s, route("list-records", "GET /records", "List the usage records that were completed in a period, the newest first", auth.ReadHistory), "records", recordRows,
		func(ctx context.Context, caller auth.Caller, in *recordsInput) (UsageRecords, error) {
			page, err := reports.Records(ctx, caller, in.RecordFilter, in.Span, in.wantsCSV())
			return UsageRecords(page), err
		})
	export(s, route("list-usage", "GET /usage", "List bytes per user and QCI", auth.ReadHistory), "usage", trafficRows,
		func(ctx context.Context, caller auth.Caller, in *usageInput) (api.Traffic, error) {
			return reports.Traffic(ctx, caller, in.UsageFilter)
		})
	export(s, route("get-incident-report", "GET /incidents/{id}/report", "Get an incident's after-action report", auth.ReadHistory), "after-action", afterActionRows,
		func(ctx context.Context, caller auth.Caller, in *reportInput) (api.AfterAction, error) {
			return reports.AfterAction(ctx, caller, in.ID)
		})
}

func historyRows(h History) [][]any {
	rows := [][]any{{"id", "time", "type", "agency", "subject", "by", "by_role", "summary", "users", "incidents", "before", "after"}}
	for _, e := range h.Items {
		rows = append(rows, []any{e.ID, e.Time, e.Type, e.Agency, e.Subject, e.By.Name, e.By.Role, e.Summary, e.Users, e.Incidents, string(e.Before), string(e.After)})
	}
	return rows
}

func recordRows(u UsageRecords) [][]any {
	rows := [][]any{{
		"kind", "subject", "agency", "users", "started", "ended", "seconds", "started_by", "ended_by", "reason",
		"applications", "imsis", "groups", "incidents", "site", "qci", "arp_level",
	}}
	for _, r := range u.Items {
		rows = append(rows, []any{
			r.Kind, r.Subject, r.Agency, r.Users, r.Started, r.Ended, r.Seconds, r.StartedBy, r.EndedBy, r.Reason,
			r.Applications, r.IMSIs, r.Groups, r.Incidents, r.Site, unlessZero(r.QCI), unlessZero(r.ARPLevel),
		})
	}
	return rows
}

func trafficRows(t api.Traffic) [][]any {
	rows := [][]any{{"day", "agency", "user_id", "imsi", "qci", "uplink_bytes", "downlink_bytes", "dropped_packets"}}
	for _, u := range t.Items {
		rows = append(rows, []any{u.Day, u.Agency, u.User, u.IMSI, u.QCI, u.UplinkBytes, u.DownlinkBytes, u.DroppedPackets})
	}
	return rows
}

// afterActionRows puts every section in one table, which a spreadsheet can filter by its first column.
func afterActionRows(a api.AfterAction) [][]any {
	rows := [][]any{{"section", "what", "user_id", "start", "end", "by", "detail", "imsi", "qci", "uplink_bytes", "downlink_bytes", "dropped_packets"}}
	add := func(cells ...any) { rows = append(rows, append(cells, make([]any, len(rows[0])-len(cells))...)) }
	i := a.Incident
	add("incident", cmp.Or(i.Name, i.ID), nil, i.Opened, i.Closed, i.Agency, fmt.Sprintf("ID %s, severity %d, %s", i.ID, i.Severity, cmp.Or(i.Type, "no type")))
	for _, p := range a.Participants {
		add("participant", p.Role, p.User, p.Assigned, p.Released)
	}
	for _, r := range a.Records {
		add("record", r.Kind, r.Users, r.Started, r.Ended, r.StartedBy, r.Reason, r.IMSIs, unlessZero(r.QCI))
	}
	for _, u := range a.Usage {
		add("usage", nil, u.User, nil, nil, nil, nil, u.IMSI, u.QCI, u.UplinkBytes, u.DownlinkBytes, u.DroppedPackets)
	}
	for _, e := range a.Timeline {
		add("timeline", e.Type, e.Users, e.Time, nil, e.By.Name, e.Summary)
	}
	for _, warning := range a.Warnings {
		add("warning", nil, nil, nil, nil, nil, warning)
	}
	return rows
}
