package routes

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strings"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// patch applies a JSON merge patch (RFC 7396) to a record, or to a new one. Unlike a read followed
// by a put, it cannot undo what somebody else has just changed.
func patch[R policy.Record](tx *engine.Tx, caller engine.Caller, in *Put[map[string]any]) (record R, _ error) {
	kind := record.Kind()
	fields := newFields(kind, in.ID, caller)
	if old := tx.Model.Record(kind, in.ID); old != nil && sees(caller, old) {
		fields = nil
		if err := json.Unmarshal(engine.JSON(old), &fields); err != nil {
			return record, err
		}
	}
	record = policy.NewRecord(kind).(R)
	strict := json.NewDecoder(bytes.NewReader(engine.JSON(merged(fields, in.Body))))
	strict.DisallowUnknownFields()
	if err := strict.Decode(record); err != nil {
		return record, invalid("this is not a %s: %s", kind, strings.TrimPrefix(err.Error(), "json: "))
	}
	return record, putAt(tx, caller, in.ID, record)
}

// newFields are what a record that a patch makes starts with.
func newFields(kind policy.Kind, key string, caller engine.Caller) map[string]any {
	agency := cmp.Or(caller.Agency, policy.DefaultAgency)
	switch kind {
	case policy.KindUser:
		return map[string]any{"user_id": key, "agency": agency}
	case policy.KindDevice:
		return map[string]any{"imsi": key, "agency": agency}
	case policy.KindGroup:
		return map[string]any{"id": key, "agency": agency}
	case policy.KindTemplate, policy.KindApplication:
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
