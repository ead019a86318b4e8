package command

import (
	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/query"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// PutPolicy puts a policy file in force, and says what that changes. Errors call the file by its name.
// It yields, and so needs a bulk transaction.
func PutPolicy(tx *state.Tx, name string, file []byte) (api.Difference, error) {
	source, difference, err := query.ComparePolicy(tx.State, name, file, tx.Now)
	if next := (api.PolicyFile{YAML: source}); err == nil && query.PolicyFile(tx.State) != next {
		tx.Put(&model.Source{YAML: source})
		notePolicy(tx, next)
	}
	return difference, err
}

// ResetPolicy is [PutPolicy] for the policy that ships, which then follows each release.
func ResetPolicy(tx *state.Tx) api.Difference {
	if !query.PolicyFile(tx.State).Default {
		tx.Delete(model.KindPolicy, model.SourceKey)
		notePolicy(tx, api.PolicyFile{YAML: policy.DefaultSource, Default: true})
	}
	return tx.Policy.Diff(policy.Default(), tx.Users(), tx.Now)
}

func notePolicy(tx *state.Tx, next api.PolicyFile) {
	tx.Note(api.Event{Type: "policy.changed", Summary: "policy changed", Before: model.JSON(query.PolicyFile(tx.State)), After: model.JSON(next)})
}
