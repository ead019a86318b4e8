// Package query answers questions about the engine's state, with only what the caller may see.
package query

import (
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/control/api"
)

// Paging picks a page. Its tags, like those of every filter here, name the query parameters.
type Paging struct {
	After string `query:"after" doc:"The previous page's next"`
	Limit int    `query:"limit" default:"100" minimum:"1" maximum:"1000"`
}

// Filter narrows a list.
type Filter struct {
	Paging
	Agency string `query:"agency"`
	Search string `query:"q" maxLength:"255" doc:"Words that each item must contain, in any letter case"`
}

// paged returns the items that show makes of ordered keys.
func paged[T any](keys []string, paging Paging, show func(key string) (T, bool)) api.Page[T] {
	start, found := slices.BinarySearch(keys, paging.After)
	if found {
		start++
	}
	page, last := api.Page[T]{Items: []T{}}, ""
	for _, key := range keys[start:] {
		item, shown := show(key)
		if !shown {
			continue
		}
		if len(page.Items) == paging.Limit {
			page.Next = last
			break
		}
		page.Items, last = append(page.Items, item), key
	}
	return page
}

// matches takes the texts as a function, so that a list with no search does not pay for them.
func (f *Filter) matches(agency string, texts func() []string) bool {
	if f.Agency != "" && f.Agency != agency {
		return false
	}
	if f.Search == "" {
		return true
	}
	all := strings.ToLower(strings.Join(texts(), "\n"))
	for word := range strings.FieldsSeq(strings.ToLower(f.Search)) {
		if !strings.Contains(all, word) {
			return false
		}
	}
	return true
}
