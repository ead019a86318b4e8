package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// field is a flag that sets one field of a request's body. An empty value clears the field.
type field struct {
	flag, path, usage string
	// parse gets each use of the flag. If it is nil, the last is taken as text.
	parse func([]string) (any, error)
}

func textField(flag, usage string) field {
	return field{flag: flag, path: strings.ReplaceAll(flag, "-", "_"), usage: usage}
}

func withFields(cmd *cobra.Command, fields ...field) *cobra.Command {
	for _, f := range fields {
		cmd.Flags().StringArray(f.flag, nil, f.usage)
	}
	return cmd
}

// requestOf returns a request with the fields whose flags were given.
func requestOf[T any](cmd *cobra.Command, fields ...field) (request T, _ error) {
	patch, err := patchOf(cmd, fields...)
	if err != nil {
		return request, err
	}
	encoded, err := json.Marshal(patch)
	if err != nil {
		return request, err
	}
	strict := json.NewDecoder(bytes.NewReader(encoded))
	strict.DisallowUnknownFields()
	err = strict.Decode(&request)
	return request, err
}

// patchOf returns the fields whose flags were given.
func patchOf(cmd *cobra.Command, fields ...field) (api.Patch, error) {
	body := api.Patch{}
	for _, f := range fields {
		if !cmd.Flags().Changed(f.flag) {
			continue
		}
		uses, err := cmd.Flags().GetStringArray(f.flag)
		var value any
		if strings.Join(uses, "") != "" {
			if value = uses[len(uses)-1]; f.parse != nil {
				value, err = f.parse(uses)
			}
		}
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", f.flag, err)
		}
		outer, name, nested := strings.Cut(f.path, ".")
		if !nested {
			body[outer] = value
			continue
		}
		if body[outer] == nil {
			body[outer] = api.Patch{}
		}
		body[outer].(api.Patch)[name] = value
	}
	return body, nil
}

func asList(uses []string) (any, error) {
	items := strings.Split(strings.Join(uses, ","), ",")
	for index, item := range items {
		items[index] = strings.TrimSpace(item)
	}
	return items, nil
}

func asRate(uses []string) (any, error) { return qos.ParseRate(uses[len(uses)-1]) }

func asNumber(uses []string) (any, error) {
	number, err := strconv.Atoi(uses[len(uses)-1])
	if err != nil {
		return nil, fmt.Errorf("%.40q is not a whole number", uses[len(uses)-1])
	}
	return number, nil
}

func asSeverity(uses []string) (any, error) {
	number, err := strconv.ParseUint(uses[len(uses)-1], 10, 8)
	if severity := api.Severity(number); err == nil && severity >= api.MostSevere && severity <= api.LeastSevere {
		return severity, nil
	}
	return nil, fmt.Errorf("%.40q is not a whole number from 1 (the most complex) to 5", uses[len(uses)-1])
}

func asSwitch(uses []string) (any, error) {
	on, known := map[string]bool{"yes": true, "true": true, "no": false, "false": false}[strings.ToLower(uses[len(uses)-1])]
	if !known {
		return nil, fmt.Errorf("%.40q is not yes or no", uses[len(uses)-1])
	}
	return on, nil
}

func asSeconds(uses []string) (any, error) {
	text := uses[len(uses)-1]
	duration, err := time.ParseDuration(text)
	if days, dayErr := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 16); dayErr == nil && strings.HasSuffix(text, "d") {
		duration, err = time.Duration(days)*24*time.Hour, nil
	}
	if err != nil || duration <= 0 {
		return nil, fmt.Errorf("%.40q is not a length of time, such as 90s, 30m, 12h or 7d", text)
	}
	return int(math.Ceil(duration.Seconds())), nil
}

// asMatches reads each use as KEY=VALUE pairs with commas between.
func asMatches(uses []string) (any, error) {
	var matches []api.Patch
	for _, use := range uses {
		match := api.Patch{}
		for pair := range strings.SplitSeq(use, ",") {
			key, value, isPair := strings.Cut(strings.TrimSpace(pair), "=")
			if !isPair {
				return nil, fmt.Errorf("%.40q is not KEY=VALUE", pair)
			}
			var err error
			if match[strings.ReplaceAll(key, "-", "_")] = value; key == "qci" {
				match[key], err = asNumber([]string{value})
			}
			if err != nil {
				return nil, err
			}
		}
		matches = append(matches, match)
	}
	return matches, nil
}
