package query

import (
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/internal/textfile"
)

// PolicyFile returns the policy in force.
func PolicyFile(s *state.State) api.PolicyFile {
	if source := model.Get[*model.Source](s.Records, model.SourceKey); source != nil {
		return api.PolicyFile{YAML: source.YAML}
	}
	return api.PolicyFile{YAML: policy.DefaultSource, Default: true}
}

// ComparePolicy reads a policy file, and returns its text and what it would change. Errors call the file by its name.
func ComparePolicy(s *state.State, name string, file []byte, now time.Time) (source string, _ api.Difference, _ error) {
	text, err := textfile.Decode(file)
	if err != nil {
		return "", api.Difference{}, model.Invalidf("%s: %v", name, err)
	}
	parsed, err := s.Policy.Parse(name, text)
	if err != nil {
		return "", api.Difference{}, err
	}
	return string(text), s.Policy.Diff(parsed, s.Users(), now), nil
}
