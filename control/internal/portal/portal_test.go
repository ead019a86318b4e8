package portal

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
)

func get(t *testing.T, path, etag string) *httptest.ResponseRecorder {
	t.Helper()
	mux := http.NewServeMux()
	if err := Register(mux); err != nil {
		t.Fatal(err)
	}
	request, answer := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
	request.Header.Set("If-None-Match", etag)
	mux.ServeHTTP(answer, request)
	return answer
}

func TestEveryFileIsTypedGuardedAndSelfContained(t *testing.T) {
	unwanted := regexp.MustCompile(`innerHTML|insertAdjacentHTML|\beval\(|<script>|<style| style=|https?://`)
	err := fs.WalkDir(files, "web", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		path := strings.NewReplacer("web/index.html", "/", "web/", "/portal/").Replace(name)
		answer := get(t, path, "")
		policy := answer.Header().Get("Content-Security-Policy")
		if answer.Code != http.StatusOK || answer.Header().Get("Content-Type") == "" || !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s: status %d, headers %v", path, answer.Code, answer.Header())
		}
		if found := unwanted.FindString(strings.ReplaceAll(answer.Body.String(), "http://www.w3.org/2000/svg", "")); found != "" {
			t.Errorf("%s has %q", path, found)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestOnlyAChangedFileIsSentAgain(t *testing.T) {
	tag := get(t, "/", "").Header().Get("ETag")
	if same, other := get(t, "/", tag).Code, get(t, "/portal/js/main.js", tag).Code; same != http.StatusNotModified || other != http.StatusOK {
		t.Errorf("with the page's ETag, the page has status %d and a script %d", same, other)
	}
}

func TestOtherPathsAreLeftAlone(t *testing.T) {
	for _, path := range []string{"/v1/users", "/metrics", "/portal/", "/portal/js/"} {
		if status := get(t, path, "").Code; status != http.StatusNotFound {
			t.Errorf("%s has status %d", path, status)
		}
	}
}
