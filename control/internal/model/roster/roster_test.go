package roster_test

import (
	"encoding/csv"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/model/roster"
)

const clean = `user_id,imsi,agency,type,role,duty,alias
ann@example,001010000000001,Example Fire,primary,chief,on,"Zoë, Engine 1"
ann@example,001010000000002,,,,,
bob@example,001010000000003,,secondary,,off,
`

func users(t *testing.T, text string) []model.User {
	t.Helper()
	r, err := roster.Read("r.csv", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	var all []model.User
	for _, entry := range r.Users {
		all = append(all, entry.User)
	}
	return all
}

func TestReadsAsSpreadsheetsSave(t *testing.T) {
	want := []model.User{
		{ID: "ann@example", Agency: "Example Fire", Type: api.Primary, Role: "chief", Duty: api.OnDuty, Alias: "Zoë, Engine 1",
			SignIns: []api.SignIn{{IMSI: "001010000000001"}, {IMSI: "001010000000002"}}},
		{ID: "bob@example", Type: api.Secondary, Duty: api.OffDuty, SignIns: []api.SignIn{{IMSI: "001010000000003"}}},
	}
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	separated := func(by string) string { return replace(", ", ", ", ",", by) }
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(separated("\t"))
	for name, text := range map[string]string{
		"clean":              clean,
		"BOM and CRLF":       "\ufeff" + replace("\n", "\r\n"),
		"CR":                 replace("\n", "\r"),
		"Unicode text":       utf16,
		"semicolons":         separated(";"),
		"sep line":           "sep=;\n" + separated(";"),
		"title":              "Roster of \"B\" shift,,,\n\n,,,\n" + clean,
		"headings":           replace("user_id,imsi", "\"User\nID\", IMSI "),
		"letter case":        replace("primary", "Primary User", ",on,", ",TRUE,", ",off,", ",Off-duty,"),
		"spaces":             replace(", ", ", ", ",", "\u00a0, ", "\n", "\n ", `1"`, `1" `),
		"empty rows":         replace("\n", "\n,,,,,,\n\n"),
		"empty columns":      "," + replace("\n", ",,\n,"),
		"short rows":         replace(",,,,,", ""),
		"text formula":       replace("001010000000001", `="001010000000001"`, "001010000000002", `"=""001010000000002"""`),
		"apostrophe":         replace(",0010", ",'0010"),
		"decomposed accents": replace("ë", "e\u0308"),
		"joined to itself":   clean + "\ufeff" + clean,
		"Ctrl-Z":             clean + "\x1a",
	} {
		t.Run(name, func(t *testing.T) {
			if got := users(t, text); !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestFaultyRosterIsRefusedWithLineAndCause(t *testing.T) {
	const top = "Title\nuser_id,imsi,duty,type\nann,001010000000001,on\n\n"
	for text, want := range map[string]string{
		top + "bob,1.01E+12":                `line 5: the imsi "1.01E+12" is a number that a spreadsheet has rounded`,
		top + `bob,"1,01E+12"`:              `line 5: the imsi "1,01E+12" is a number that`,
		top + "bob,1010000000002":           `line 5: the imsi "1010000000002" has 13 digits, not 15, so a spreadsheet may have dropped its leading zeros`,
		top + `bob,"1,010,000,000,002"`:     "line 5: the imsi \"1,010,000,000,002\" is formatted as a number",
		top + "bob,1010000000002.0":         "is formatted as a number",
		top + "bob,0010100000000023":        `line 5: "0010100000000023" is not an IMSI`,
		top + "bob,":                        "line 5: the imsi is missing",
		top + ",001010000000002":            "line 5: the user_id is missing",
		top + "1.2E+11,001010000000002":     `line 5: the user_id "1.2E+11" is a number`,
		top + "bob,001010000000002,maybe":   `line 5: the duty "maybe" is not on or off`,
		top + "bob,001010000000002,,first":  `line 5: the type "first" is not`,
		top + "ann,001010000000002,off":     `line 5: "ann" has the duty "off" here, but "on" on line 3`,
		top + "bob,001010000000002,,,extra": "line 5: there are 5 cells under 4 headings",
		top + "\"bob,001010000000002\nx,y":  "line 5: a quote is out of place",
		top + "\"b\nob\",001010000000002":   "line 5: user_id: \"b\\nob\" holds a line break",
		top + "Zo\xeb,001010000000002":      "line 5 is not UTF-8",
		"":                                  "line 1: no line has the headings",
		"ann,001010000000001":               "line 1: no line has the headings",
		"\nuser_id;phone":                   "line 2: there is no imsi column",
		"user_id,imsi,IMSI":                 "line 1: there are two imsi columns",
		"user_id,imsi\n":                    "line 1: there are headings, but no users",
		"PK\x03\x04":                        "this is a workbook",
	} {
		r, err := roster.Read("r.csv", []byte(text))
		if r != nil || !errors.Is(err, model.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestShortIMSICountsWhereItIsPlainlyText(t *testing.T) {
	for _, cell := range []string{"'00101000000001", `="00101000000001"`} {
		if got := users(t, "user_id,imsi\nann,"+cell)[0].SignIns[0].IMSI; got != "00101000000001" {
			t.Errorf("%s gave %s", cell, got)
		}
	}
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	text := rapid.StringMatching(`[a-zé<"';,|@][a-z0-9 ";,|=]{0,10}[a-z";,]`)
	rapid.Check(t, func(t *rapid.T) {
		var file strings.Builder
		writer := csv.NewWriter(&file)
		writer.Comma, writer.UseCRLF = rapid.SampledFrom([]rune(",;\t|")).Draw(t, "separator"), rapid.Bool().Draw(t, "crlf")
		rows := [][]string{{"Alias", "Notes", "IMSI", "User ID"}}
		for _, id := range rapid.SliceOfNDistinct(text, 1, 8, rapid.ID).Draw(t, "ids") {
			rows = append(rows, []string{text.Draw(t, "alias"), "two\nlines", rapid.StringMatching(`\d{15}`).Draw(t, "imsi"), id})
		}
		if err := writer.WriteAll(rows); err != nil {
			t.Fatal(err)
		}
		r, err := roster.Read("r.csv", []byte(file.String()))
		if err != nil || len(r.Users) != len(rows)-1 || fmt.Sprint(r.IgnoredColumns) != "[Notes]" {
			t.Fatalf("%s\ngave %+v, %v", file.String(), r, err)
		}
		for i, user := range r.Users {
			if row := rows[i+1]; user.Alias != row[0] || user.SignIns[0].IMSI != row[2] || user.ID != row[3] || user.Line != 2+2*i {
				t.Fatalf("%q read back as %+v", row, user)
			}
		}
	})
}

func FuzzRead(f *testing.F) {
	f.Add([]byte(clean))
	f.Add([]byte("title\nIMSI;user id;inner address\n=\"001010000000001\";\"ann\" ;10.0.0.1"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := roster.Read("r.csv", data)
		if err != nil {
			if !errors.Is(err, model.ErrInvalid) || !strings.HasPrefix(err.Error(), "r.csv: ") {
				t.Fatalf("the error does not name the file: %v", err)
			}
			return
		}
		for _, entry := range r.Users {
			entry.Agency = model.DefaultAgency
			if err := entry.Validate(); err != nil {
				t.Fatalf("%+v was accepted: %v", entry, err)
			}
		}
	})
}

func merge(records *model.Records, text, owner string) (string, error) {
	r, err := roster.Read("r.csv", []byte(text))
	if err != nil {
		return "", err
	}
	result, err := roster.Merge(records, r, owner, func() {})
	for _, record := range result.Records {
		if err := records.Check(record); err != nil {
			return "", fmt.Errorf("half applied: %w", err)
		}
		records.Put(record)
	}
	return fmt.Sprintf("%d added, %d updated, %d unchanged", result.Added, result.Updated, result.Unchanged), err
}

func TestMerge(t *testing.T) {
	records := model.NewRecords()
	crowded := "user_id,imsi\n"
	for i := range model.MaxSharers {
		crowded += fmt.Sprintf("user%d,001010000000001\n", i)
	}
	for _, step := range []struct{ text, owner, want string }{
		{clean, "", "2 added, 0 updated, 0 unchanged"},
		{clean, "", "0 added, 0 updated, 2 unchanged"},
		{"user_id,imsi,inner address\nann@example,001010000000002,10.0.0.1", "Example Fire", "0 added, 1 updated, 0 unchanged"},
		{clean, "", "0 added, 0 updated, 2 unchanged"},
		{"user_id,imsi\ncat,001010000000004\nbob@example,001010000000004", "Example Fire", `r.csv: line 3: the user_id "bob@example" is taken`},
		{"user_id,imsi,agency\ncat,001010000000004,default", "Example Fire", `r.csv: line 2: the agency "default" is not yours`},
		{"user_id,imsi,template\ncat,001010000000004,none", "", `r.csv: line 2: there is no template "none"`},
		{crowded, "", "r.csv: line 65: device 001010000000001 would have more than 64 users"},
	} {
		got, err := merge(records, step.text, step.owner)
		if err != nil {
			got = err.Error()
		}
		if got != step.want {
			t.Errorf("%.80q gave %q, want %q", step.text, got, step.want)
		}
	}
	ann := model.Get[*model.User](records, "ann@example")
	if got := fmt.Sprint(records.Count(model.KindUser), " ", ann.Role, " ", ann.SignIns); got != "2 chief [{001010000000001 } {001010000000002 10.0.0.1}]" {
		t.Errorf("the model ends with %s", got)
	}
}
