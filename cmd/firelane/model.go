package main

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"
)

// kind is a sort of record that is listed, shown, set and removed in the same way as the others.
type kind struct {
	singular, plural, key string
	shown                 columns
	fields                []field
}

var (
	nameField    = textField("name", "its `NAME`, for people")
	agencyField  = textField("agency", "the `AGENCY` that it belongs to")
	typeField    = textField("type", "the `TYPE` of user: primary, secondary or commercial")
	roleField    = textField("role", "the day-to-day `ROLE`, such as chief")
	profileField = textField("profile", "the rate-limit `PROFILE`")
)

func rateFields(name, what string) []field {
	return []field{
		{name + "-uplink", name + ".uplink", what + " `RATE` from the device", asRate},
		{name + "-downlink", name + ".downlink", what + " `RATE` to the device", asRate},
	}
}

func controlFields(alarm string) []field {
	return []field{
		{alarm + "-start", alarm + ".start", "`WHO` may start one: any of self,responder,dispatcher,application", asList},
		{alarm + "-clear", alarm + ".clear", "`WHO` may clear one", asList},
		{alarm + "-disabled", alarm + ".disabled", "whether nobody may start one: `yes` or no", asSwitch},
	}
}

func init() {
	for _, k := range []kind{
		{"agency", "agencies", "ID", columns{"ID", "NAME", "SITES=jurisdiction.sites", "CELLS=jurisdiction.cells", "EMERGENCY RAISES=emergency_applications"},
			append(append([]field{
				nameField,
				{"sites", "jurisdiction.sites", "the `SITES` of its jurisdiction", asList},
				{"cells", "jurisdiction.cells", "the `CELLS` of its jurisdiction, as MCC-MNC-ECI", asList},
				{"emergency-applications", "emergency_applications", "the `APPLICATIONS` that an emergency raises; all if empty", asList},
			}, controlFields("emergency")...), controlFields("peril")...)},
		{"profile", "profiles", "ID", columns{"ID", "NAME", "UPLINK BIT/S=limit.uplink", "DOWNLINK BIT/S=limit.downlink"},
			append(rateFields("limit", "the highest"), nameField)},
		{"template", "templates", "ID", columns{"ID", "AGENCY", "NAME", "TYPE", "ROLE", "PROFILE"},
			[]field{nameField, agencyField, typeField, roleField, profileField}},
		{"application", "applications", "ID", columns{"ID", "AGENCY", "NAME", "TYPE", "QCIS=bearers.qci", "REMOTES=flows.remote"},
			append(append([]field{
				nameField, agencyField,
				textField("type", "its `TYPE`: voice, video or data, each also as mission-critical-voice and so on"),
				{"bearer", "bearers", "a `MATCH` of whole bearers, such as qci=65,apn=ptt; can be repeated", asMatches},
				{"flow", "flows", "a `MATCH` of packets by remote, remote-ports, device, device-ports, protocol and dscp; can be repeated", asMatches},
			}, rateFields("guarantee", "the guaranteed")...), rateFields("limit", "the highest")...)},
		{"device", "devices", "IMSI", columns{"IMSI", "AGENCY", "NAME"}, []field{nameField, agencyField}},
	} {
		register(k.command)
	}
	register(newGroupsCommand)
}

func (k kind) command(a *app) *cobra.Command {
	one := "/" + k.plural + "/%s"
	list := a.listCommand(k.plural, "List "+k.plural, "/"+k.plural, k.shown, byAgency, byWords)
	set := engineCommand("set "+k.key, fmt.Sprintf("Add one %s, or change the fields that flags name", k.singular), func(cmd *cobra.Command, args []string) error {
		patch, err := bodyOf(cmd, k.fields...)
		if err != nil {
			return err
		}
		return a.change(cmd, http.MethodPatch, apiPath(one, args[0]), patch, saying("%s %s is set", k.singular, args[0]))
	})
	remove := engineCommand("remove "+k.key, "Remove one "+k.singular, func(cmd *cobra.Command, args []string) error {
		return a.change(cmd, http.MethodDelete, apiPath(one, args[0]), nil, saying("%s %s is removed", k.singular, args[0]))
	})
	list.AddCommand(a.showCommand("show "+k.key, "Show all of one "+k.singular, one), withFields(set, k.fields...), remove)
	return list
}

func (a *app) showCommand(use, short, path string) *cobra.Command {
	return engineCommand(use, short, func(cmd *cobra.Command, args []string) error {
		var record object
		if err := a.call(cmd, http.MethodGet, apiPath(path, args[0]), nil, &record); err != nil {
			return err
		}
		p := a.printer(cmd)
		if p.json {
			return p.result(record, "")
		}
		indented, err := json.MarshalIndent(record, "", "  ")
		if err != nil {
			return err
		}
		return printText(cmd, string(indented))
	})
}

func newGroupsCommand(a *app) *cobra.Command {
	groups := kind{"group", "groups", "ID", columns{"ID", "AGENCY", "NAME", "APPLICATION", "MEMBERS"}, []field{
		nameField, agencyField, typeField,
		textField("application", "the ID or type of the `APPLICATION` that the members share"),
		{"members", "members", "all its members' `USER_IDS`", asList},
	}}.command(a)
	member := func(use, short, method, sentence string) *cobra.Command {
		return engineCommand(use, short, func(cmd *cobra.Command, args []string) error {
			return a.change(cmd, method, apiPath("/groups/%s/members/%s", args...), nil, saying(sentence, args[1], args[0]))
		})
	}
	groups.AddCommand(
		member("join ID USER_ID", "Add a user to a group", http.MethodPut, "%s has joined %s"),
		member("leave ID USER_ID", "Take a user out of a group", http.MethodDelete, "%s has left %s"))
	return groups
}
