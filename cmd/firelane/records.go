package main

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
)

// kind is a sort of record that is listed, shown, set and removed in the same way as the others.
// It is shown as a View, and a change answers with a Record.
type kind[View, Record any] struct {
	singular, plural, key string
	shown                 table[View]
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
	register(kind[api.Agency, api.Agency]{"agency", "agencies", "ID", table[api.Agency]{"ID,NAME,SITES,CELLS,EMERGENCY RAISES", func(r api.Agency) []any {
		return []any{r.ID, r.Name, r.Jurisdiction.Sites, r.Jurisdiction.Cells, r.EmergencyApplications}
	}},
		append(append([]field{
			nameField,
			{"sites", "jurisdiction.sites", "the `SITES` of its jurisdiction", asList},
			{"cells", "jurisdiction.cells", "the `CELLS` of its jurisdiction, as MCC-MNC-ECI", asList},
			{"emergency-applications", "emergency_applications", "the `APPLICATIONS` that an emergency raises; all if empty", asList},
		}, controlFields("emergency")...), controlFields("peril")...)}.command)
	register(kind[api.Profile, api.Profile]{"profile", "profiles", "ID", table[api.Profile]{"ID,NAME,UPLINK BIT/S,DOWNLINK BIT/S", func(r api.Profile) []any {
		return []any{r.ID, r.Name, stated(r.Limit.Uplink), stated(r.Limit.Downlink)}
	}},
		append(rateFields("limit", "the highest"), nameField)}.command)
	register(kind[api.Template, api.Template]{"template", "templates", "ID", table[api.Template]{"ID,AGENCY,NAME,TYPE,ROLE,PROFILE", func(r api.Template) []any {
		return []any{r.ID, r.Agency, r.Name, r.Type, r.Role, r.Profile}
	}},
		[]field{nameField, agencyField, typeField, roleField, profileField}}.command)
	register(kind[api.Application, api.Application]{"application", "applications", "ID", table[api.Application]{"ID,AGENCY,NAME,TYPE,QCIS,REMOTES", func(r api.Application) []any {
		return []any{
			r.ID, r.Agency, r.Name, r.Type,
			texts(r.Bearers, func(m api.BearerMatch) string { return stated(m.QCI) }), texts(r.Flows, func(m api.FlowMatch) string { return m.Remote }),
		}
	}},
		append(append([]field{
			nameField, agencyField,
			textField("type", "its `TYPE`: voice, video or data, each also as mission-critical-voice and so on"),
			{"bearer", "bearers", "a `MATCH` of whole bearers, such as qci=65,apn=ptt; can be repeated", asMatches},
			{"flow", "flows", "a `MATCH` of packets by remote, remote-ports, device, device-ports, protocol and dscp; can be repeated", asMatches},
		}, rateFields("guarantee", "the guaranteed")...), rateFields("limit", "the highest")...)}.command)
	register(kind[api.Device, api.Device]{"device", "devices", "IMSI", table[api.Device]{"IMSI,AGENCY,NAME", func(r api.Device) []any {
		return []any{r.IMSI, r.Agency, r.Name}
	}}, []field{nameField, agencyField}}.command)
	register(newGroupsCommand)
}

func (k kind[View, Record]) command(a *app) *cobra.Command {
	one := "/v1/" + k.plural + "/%s"
	list := listCommand(a, k.plural, "List "+k.plural, "/v1/"+k.plural, k.shown, byAgency, byWords)
	set := engineCommand("set "+k.key, fmt.Sprintf("Add one %s, or change the fields that flags name", k.singular), func(cmd *cobra.Command, args []string) error {
		patch, err := patchOf(cmd, k.fields...)
		if err != nil {
			return err
		}
		return change(a, cmd, http.MethodPatch, api.Path(one, args[0]), patch, saying[Record]("%s %s is set", k.singular, args[0]))
	})
	remove := engineCommand("remove "+k.key, "Remove one "+k.singular, func(cmd *cobra.Command, args []string) error {
		return change(a, cmd, http.MethodDelete, api.Path(one, args[0]), nil, saying[Record]("%s %s is removed", k.singular, args[0]))
	})
	list.AddCommand(showCommand[View](a, "show "+k.key, "Show all of one "+k.singular, one), withFields(set, k.fields...), remove)
	return list
}

func showCommand[T any](a *app, use, short, path string) *cobra.Command {
	return engineCommand(use, short, func(cmd *cobra.Command, args []string) error {
		record, err := get[T](a, cmd, api.Path(path, args[0]))
		if err != nil {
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
	groups := kind[api.Group, api.Group]{"group", "groups", "ID", table[api.Group]{"ID,AGENCY,NAME,APPLICATION,MEMBERS", func(r api.Group) []any {
		return []any{r.ID, r.Agency, r.Name, r.Application, r.Members}
	}}, []field{
		nameField, agencyField, typeField,
		textField("application", "the ID or type of the `APPLICATION` that the members share"),
		{"members", "members", "all its members' `USER_IDS`", asList},
	}}.command(a)
	member := func(use, short, method, sentence string) *cobra.Command {
		return engineCommand(use, short, func(cmd *cobra.Command, args []string) error {
			return change(a, cmd, method, api.Path("/v1/groups/%s/members/%s", args...), nil, saying[api.Group](sentence, args[1], args[0]))
		})
	}
	groups.AddCommand(
		member("join ID USER_ID", "Add a user to a group", http.MethodPut, "%s has joined %s"),
		member("leave ID USER_ID", "Take a user out of a group", http.MethodDelete, "%s has left %s"))
	return groups
}
