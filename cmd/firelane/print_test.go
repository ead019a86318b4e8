package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/internal/lab"
)

func TestTextStaysTextInATerminal(t *testing.T) {
	const hostile = "é\x1b[2J\t\n\u009b\u202e"
	printed := func(asJSON string) string {
		var out strings.Builder
		cmd := &cobra.Command{}
		cmd.SetOut(&out)
		jsonFlag(cmd)
		lab.Must(t, cmd.Flags().Set("json", asJSON))
		p := new(app).printer(cmd, "A", "B")
		lab.Must(t, p.row(hostile, "", hostile))
		lab.Must(t, p.flush())
		return out.String()
	}
	if got, want := printed("false"), "A  B\n-  "+`é\x1b[2J\t\n\u009b\u202e`+"\n"; got != want {
		t.Errorf("the table is %q, want %q", got, want)
	}
	var decoded string
	line := strings.TrimSuffix(printed("true"), "\n")
	if err := json.Unmarshal([]byte(line), &decoded); err != nil || decoded != hostile || strings.ContainsFunc(line, steersTerminal) {
		t.Errorf("%q read back as %q, %v", line, decoded, err)
	}
}
