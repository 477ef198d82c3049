package fakeaws

import (
	"encoding/xml"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// keysInAPage is far below S3's 1,000. S3 may return fewer than were asked for, so a reader must follow the pages.
const keysInAPage = 10

// list answers ListObjectsV2, with the keys in ascending order.
func (b S3Bucket) list(w http.ResponseWriter, query url.Values) {
	type object struct{ Key string }
	var page struct {
		XMLName               xml.Name `xml:"ListBucketResult"`
		Contents              []object
		IsTruncated           bool
		NextContinuationToken string `xml:",omitempty"`
	}
	after := max(query.Get("start-after"), query.Get("continuation-token"))
	for _, key := range slices.Sorted(maps.Keys(b.Objects)) {
		if key <= after || !strings.HasPrefix(key, query.Get("prefix")) {
			continue
		}
		if len(page.Contents) == keysInAPage {
			page.IsTruncated, page.NextContinuationToken = true, page.Contents[keysInAPage-1].Key
			break
		}
		page.Contents = append(page.Contents, object{key})
	}
	_ = xml.NewEncoder(w).Encode(page)
}
