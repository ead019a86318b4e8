package main

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
)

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

func required(cmd *cobra.Command, flag string) *cobra.Command {
	cobra.CheckErr(cmd.MarkFlagRequired(flag))
	return cmd
}

// get decodes the answer at a path.
func get[T any](a *app, cmd *cobra.Command, path string) (answer T, err error) {
	err = a.call(cmd, http.MethodGet, path, nil, &answer)
	return answer, err
}

// change makes a change, and prints a sentence about its outcome, or under --json the outcome itself.
func change[T any](a *app, cmd *cobra.Command, method, path string, in any, say func(api.Outcome[T]) string) error {
	var outcome api.Outcome[T]
	if err := a.call(cmd, method, path, in, &outcome); err != nil {
		return err
	}
	defer warn(cmd, outcome.Warnings)
	return a.printer(cmd).result(outcome, "%s", say(outcome))
}

// saying is for a change that has nothing to tell but whether it was one.
func saying[T any](format string, args ...any) func(api.Outcome[T]) string {
	return func(outcome api.Outcome[T]) string {
		if !outcome.Changed {
			return "nothing to change"
		}
		return fmt.Sprintf(format, args...)
	}
}

func warn(cmd *cobra.Command, warnings []string) {
	for _, warning := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "firelane: warning:", printable(warning))
	}
}

// printPages prints a list, up to a number of rows, or all for 0.
func printPages[T any](a *app, cmd *cobra.Command, path string, query url.Values, limit int, shown table[T]) error {
	const largestPage = 1000
	p := shown.printer(a, cmd)
	for left := cmp.Or(limit, 1<<30); ; {
		query.Set("limit", fmt.Sprint(min(left, largestPage)))
		page, err := get[api.Page[T]](a, cmd, path+"?"+query.Encode())
		if err == nil {
			err = shown.add(p, page.Items...)
		}
		if err != nil {
			return err
		}
		if left -= len(page.Items); left <= 0 || page.Next == "" {
			return p.flush()
		}
		query.Set("after", page.Next)
	}
}

// listCommand returns a command that lists, with a flag for each filter.
func listCommand[T any](a *app, use, short, path string, shown table[T], filters ...filter) *cobra.Command {
	cmd := engineCommand(use, short, func(cmd *cobra.Command, _ []string) error {
		query, err := queryOf(cmd, filters)
		if err != nil {
			return err
		}
		return printPages(a, cmd, path, query, 0, shown)
	})
	return withFilters(cmd, filters)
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
