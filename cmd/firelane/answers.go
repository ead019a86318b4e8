package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

// object is an answer of the engine's. It keeps the JSON as it came, for --json.
type object struct {
	raw    json.RawMessage
	fields map[string]any
}

func (o *object) UnmarshalJSON(data []byte) error {
	o.raw = bytes.Clone(data)
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	return decoder.Decode(&o.fields)
}

func (o object) MarshalJSON() ([]byte, error) { return o.raw, nil }

// text returns a field, such as result.id, for people to read. A path through a list gives each item's.
func (o object) text(path string) string { return fieldText(o.fields, path) }

func fieldText(value any, path string) string {
	switch v := value.(type) {
	case nil:
		return ""
	case []any:
		const shown = 5
		var texts []string
		for _, item := range v[:min(len(v), shown)] {
			texts = append(texts, fieldText(item, path))
		}
		if len(v) > shown {
			texts = append(texts, fmt.Sprintf("and %d more", len(v)-shown))
		}
		return strings.Join(texts, ", ")
	case map[string]any:
		name, rest, _ := strings.Cut(path, ".")
		return fieldText(v[name], rest)
	case bool:
		return map[bool]string{true: "yes"}[v]
	}
	return fmt.Sprint(value)
}

// columns are a table's headings, each with the field that it shows: "USER=user_id".
type columns []string

func (c columns) headings() (headings []string) {
	for _, column := range c {
		heading, _, _ := strings.Cut(column, "=")
		headings = append(headings, heading)
	}
	return headings
}

func (c columns) print(p *printer, rows []object) error {
	for _, row := range rows {
		var cells []any
		for _, column := range c {
			heading, path, _ := strings.Cut(column, "=")
			cells = append(cells, row.text(cmp.Or(path, strings.ToLower(heading))))
		}
		if err := p.row(row, cells...); err != nil {
			return err
		}
	}
	return nil
}

// apiPath fills the %s of a path under /v1 with IDs.
func apiPath(format string, ids ...string) string {
	escaped := make([]any, len(ids))
	for index, id := range ids {
		escaped[index] = pathSegment(id)
	}
	return "/v1" + fmt.Sprintf(format, escaped...)
}

// engineCommand returns a command with --json whose usage line, such as "start USER_ID", says how many arguments it takes.
func engineCommand(use, short string, run func(cmd *cobra.Command, args []string) error) *cobra.Command {
	names := strings.Fields(use)[1:]
	cmd := &cobra.Command{Use: use, Short: short, RunE: run, Args: func(cmd *cobra.Command, args []string) error {
		switch {
		case cmd.HasSubCommands():
			return cobra.NoArgs(cmd, args)
		case strings.HasSuffix(use, "...]") && len(args) >= len(names)-1, strings.HasSuffix(use, "...") && len(args) >= len(names):
		case len(args) != len(names):
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return refuseEmpty(names, args)
	}}
	jsonFlag(cmd)
	return cmd
}

// change makes a change, and prints a sentence about its outcome, or under --json the outcome itself.
func (a *app) change(cmd *cobra.Command, method, path string, in any, say func(outcome object) string) error {
	var outcome object
	if err := a.call(cmd, method, path, in, &outcome); err != nil {
		return err
	}
	defer warn(cmd, outcome)
	return a.printer(cmd).result(outcome, "%s", say(outcome))
}

// saying is for a change that has nothing to tell but whether it was one.
func saying(format string, args ...any) func(object) string {
	return func(outcome object) string {
		if outcome.text("changed") == "" {
			return "nothing to change"
		}
		return fmt.Sprintf(format, args...)
	}
}

func warn(cmd *cobra.Command, answer object) {
	warnings, _ := answer.fields["warnings"].([]any)
	for _, warning := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "firelane: warning:", printable(fmt.Sprint(warning)))
	}
}

// items returns the list in one field of an answer.
func (o object) items(name string) (items []object, err error) {
	var fields map[string]json.RawMessage
	if err = json.Unmarshal(o.raw, &fields); err == nil && fields[name] != nil {
		err = json.Unmarshal(fields[name], &items)
	}
	return items, err
}

// list prints the pages of a list, up to a number of rows, or all for 0.
func (a *app) list(cmd *cobra.Command, path string, query url.Values, limit int, shown columns) error {
	const largestPage = 1000
	api, err := a.client()
	if err != nil {
		return err
	}
	p := a.printer(cmd, shown.headings()...)
	for left := cmp.Or(limit, 1<<30); ; {
		query.Set("limit", fmt.Sprint(min(left, largestPage)))
		var page object
		if err := api.Get(cmd.Context(), path+"?"+query.Encode(), &page); err != nil {
			return err
		}
		rows, err := page.items("items")
		if err := errors.Join(err, shown.print(p, rows)); err != nil {
			return err
		}
		warn(cmd, page)
		if left -= len(rows); left <= 0 || page.text("next") == "" {
			return p.flush()
		}
		query.Set("after", page.text("next"))
	}
}

// listCommand returns a command that lists, with a flag for each filter.
func (a *app) listCommand(use, short, path string, shown columns, filters ...filter) *cobra.Command {
	cmd := engineCommand(use, short, func(cmd *cobra.Command, _ []string) error {
		query, err := queryOf(cmd, filters)
		if err != nil {
			return err
		}
		return a.list(cmd, apiPath(path), query, 0, shown)
	})
	return withFilters(cmd, filters)
}

// filter is a flag that becomes a query parameter.
type filter struct {
	flag, parameter, usage string
	convert                func(string) (string, error)
}

var (
	byAgency   = filter{flag: "agency", parameter: "agency", usage: "only this `AGENCY`"}
	byUser     = filter{flag: "user", parameter: "user_id", usage: "only this `USER_ID`"}
	byIncident = filter{flag: "incident", parameter: "incident", usage: "only this `INCIDENT`"}
	byWords    = filter{flag: "search", parameter: "q", usage: "only those that contain these `WORDS`"}
	byType     = filter{flag: "type", parameter: "type", usage: "only these `TYPES` of event, such as emergency,incident.closed"}
	bySince    = filter{"since", "since", "from this `TIME`: 2h ago as 2h, 2026-12-21 in UTC, or 2026-12-21T15:04:05+01:00", parseMoment}
	byUntil    = filter{"until", "until", "up to this `TIME`", parseMoment}
)

func withFilters(cmd *cobra.Command, filters []filter) *cobra.Command {
	for _, f := range filters {
		cmd.Flags().String(f.flag, "", f.usage)
	}
	return cmd
}

func queryOf(cmd *cobra.Command, filters []filter) (url.Values, error) {
	query := url.Values{}
	for _, f := range filters {
		value, err := cmd.Flags().GetString(f.flag)
		if value != "" && f.convert != nil {
			value, err = f.convert(value)
		}
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", f.flag, err)
		}
		if value != "" {
			query.Set(f.parameter, value)
		}
	}
	return query, nil
}

func parseMoment(text string) (string, error) {
	if ago, err := time.ParseDuration(text); err == nil {
		return time.Now().Add(-ago).UTC().Format(time.RFC3339), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if moment, err := time.Parse(layout, text); err == nil {
			return moment.Format(time.RFC3339Nano), nil
		}
	}
	return "", fmt.Errorf("%.40q is not a time: write 2h, 2026-12-21 or 2026-12-21T15:04:05Z", text)
}

// upload returns a file's bytes as a request's body, and the query that names it. "-" is standard input.
func upload(cmd *cobra.Command, name string, limit int64) (io.Reader, url.Values, error) {
	source := cmd.InOrStdin()
	if name == "-" {
		name = "standard input"
	} else {
		file, err := os.Open(name)
		if err != nil {
			return nil, nil, err
		}
		defer file.Close()
		source = file
	}
	data, err := io.ReadAll(io.LimitReader(source, limit+1))
	switch {
	case err != nil:
		return nil, nil, err
	case len(data) == 0:
		return nil, nil, fmt.Errorf("%s is empty", name)
	case int64(len(data)) > limit && limit < 1<<20:
		return nil, nil, fmt.Errorf("%s is larger than the limit of %d KiB", name, limit>>10)
	case int64(len(data)) > limit:
		return nil, nil, fmt.Errorf("%s is larger than the limit of %d MiB", name, limit>>20)
	}
	return bytes.NewReader(data), url.Values{"name": {name}}, nil
}
