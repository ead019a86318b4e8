package command

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strings"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Patch applies a JSON merge patch (RFC 7396) to a record, or to a new one. Unlike a read followed
// by a put, it cannot undo what somebody else has just changed.
func Patch[R model.Record](tx *state.Tx, caller auth.Caller, key string, patch api.Patch) (record R, _ error) {
	kind := record.Kind()
	fields := newFields(kind, key, caller)
	if old := tx.Records.Record(kind, key); old != nil && caller.Sees(old) {
		fields = nil
		if err := json.Unmarshal(model.JSON(old), &fields); err != nil {
			return record, err
		}
	}
	record = model.NewRecord(kind).(R)
	strict := json.NewDecoder(bytes.NewReader(model.JSON(merged(fields, patch))))
	strict.DisallowUnknownFields()
	if err := strict.Decode(record); err != nil {
		return record, model.Invalidf("this is not a %s: %s", kind, strings.TrimPrefix(err.Error(), "json: "))
	}
	return Put(tx, caller, key, record)
}

// newFields are what a record that a patch makes starts with.
func newFields(kind model.Kind, key string, caller auth.Caller) map[string]any {
	agency := cmp.Or(caller.Agency, model.DefaultAgency)
	switch kind {
	case model.KindUser:
		return map[string]any{"user_id": key, "agency": agency}
	case model.KindDevice:
		return map[string]any{"imsi": key, "agency": agency}
	case model.KindGroup:
		return map[string]any{"id": key, "agency": agency}
	case model.KindTemplate, model.KindApplication:
		return map[string]any{"id": key, "agency": caller.Agency}
	}
	return map[string]any{"id": key}
}

func merged(fields, patch map[string]any) map[string]any {
	if fields == nil {
		fields = map[string]any{}
	}
	for name, value := range patch {
		if inner, isObject := value.(map[string]any); isObject {
			had, _ := fields[name].(map[string]any)
			fields[name] = merged(had, inner)
		} else if fields[name] = value; value == nil {
			delete(fields, name)
		}
	}
	return fields
}
