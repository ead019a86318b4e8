package roster_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/model/roster"
)

func TestCodePages(t *testing.T) {
	for _, each := range []struct{ codePage, row, want string }{
		{"", "jo,001010000000001,Zo\xeb O\x92Neil", "jo Zoë O’Neil line 2 is not UTF-8, so the file was read as Windows-1252"},
		{"", "jo,001010000000001\xa0,", "jo  line 2 is not UTF-8, so"},
		{"", "zo\xeb,001010000000001,", "r.csv: line 2 is not UTF-8 or UTF-16 text"},
		{"", "jo,001010000000001,Zoë Zo\xeb", "r.csv: line 2 is not UTF-8 or UTF-16 text"},
		{"", "jo,001010000000001,\x81", "r.csv: line 2 is not UTF-8 or UTF-16 text"},
		{"Windows-1250", "\xa3ukasz,001010000000001,Wa\xb3\xeasa", "Łukasz Wałęsa ."},
		{"windows-1252", "zoë,001010000000001,Zoë", "zoë Zoë ."},
		{"klingon", "jo,001010000000001,", `"klingon" is not a code page`},
	} {
		r, err := roster.ReadIn(each.codePage, "r.csv", []byte("user_id,imsi,alias\r\n"+each.row))
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%s %s %s.", r.Users[0].ID, r.Users[0].Alias, r.Guess)
		}
		if !strings.HasPrefix(got, each.want) {
			t.Errorf("%q in %q: got %q, want %q", each.row, each.codePage, got, each.want)
		}
	}
}
