package command

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/internal/wire"
)

func TestAPreemptionOnASharedDeviceTellsEachAgencyOfItsOwn(t *testing.T) {
	const imsi = "001010000000001"
	tx := &state.Tx{State: state.New(nil)}
	for id, agency := range map[string]string{"al": "police", "jo": "fire"} {
		tx.Policy.Put(&model.User{ID: id, Agency: agency, SignIns: []api.SignIn{{IMSI: imsi}}})
	}
	lost := wire.AdmissionEvent{Event: "preempted"}
	lost.IMSI = imsi
	noteAdmission(tx, lost)
	var told []string
	for _, event := range tx.Events {
		told = append(told, fmt.Sprintf("%s %v %v", event.Agency, event.Users, event.Record.Users))
	}
	equal(t, "who is told of whom", told, "[fire [jo] [jo] police [al] [al]]")
}

func TestOneTokensKeysCannotFillMemory(t *testing.T) {
	tx := &state.Tx{State: state.New(nil), Now: time.Now()}
	remember := func(key string, reply *state.Reply) {
		tx.Apply([]state.Edit{{Table: tx.Replies.Name(), Key: key, Value: reply}})
	}
	result := make([]byte, replyBytesPerToken/4-replyOverhead)
	for age := range 6 {
		remember(fmt.Sprint("looping-", age), &state.Reply{Token: "looping", Time: tx.Now.Add(-time.Duration(age) * time.Second), Result: result})
	}
	remember("quiet", &state.Reply{Token: "quiet", Time: tx.Now.Add(-time.Hour), Result: result})
	Tidy(tx, 0)
	var dropped []string
	for _, edit := range tx.Edits {
		dropped = append(dropped, edit.Key)
	}
	slices.Sort(dropped)
	equal(t, "what is forgotten", dropped, "[looping-4 looping-5]")
}

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
