package history

import "testing"

func FuzzParseCursor(f *testing.F) {
	for _, seed := range []string{"17.0", "17", "0", "1.2.3", "-1", "1.99999999999", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if cursor, err := ParseCursor(text); err == nil {
			if again, err := ParseCursor(cursor.String()); err != nil || again != cursor {
				t.Errorf("%v was read again as %v: %v", cursor, again, err)
			}
		}
	})
}
