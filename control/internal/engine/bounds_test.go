package engine

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/internal/wire"
)

func TestAPreemptionOnASharedDeviceTellsEachAgencyOfItsOwn(t *testing.T) {
	const imsi = "001010000000001"
	tx := &Tx{State: newState(nil)}
	for id, agency := range map[string]string{"al": "police", "jo": "fire"} {
		tx.Model.Put(&policy.User{ID: id, Agency: agency, SignIns: []policy.SignIn{{IMSI: imsi}}})
	}
	lost := wire.AdmissionEvent{Event: "preempted"}
	lost.IMSI = imsi
	tx.noteAdmission(lost)
	var told []string
	for _, event := range tx.notes.Events {
		told = append(told, fmt.Sprintf("%s %v %v", event.Agency, event.Users, event.Record.Users))
	}
	equal(t, "who is told of whom", told, "[fire [jo] [jo] police [al] [al]]")
}

func TestOneTokensKeysCannotFillMemory(t *testing.T) {
	tx := &Tx{State: newState(nil), Now: time.Now()}
	result := make([]byte, replyBytesPerToken/4-replyOverhead)
	for age := range 6 {
		tx.replies.set(fmt.Sprint("looping-", age), &reply{Token: "looping", Time: tx.Now.Add(-time.Duration(age) * time.Second), Result: result})
	}
	tx.replies.set("quiet", &reply{Token: "quiet", Time: tx.Now.Add(-time.Hour), Result: result})
	(&session{engine: &Engine{}}).tidy(tx)
	var dropped []string
	for _, edit := range tx.edits {
		dropped = append(dropped, edit.key)
	}
	slices.Sort(dropped)
	equal(t, "what is forgotten", dropped, "[looping-4 looping-5]")
}
