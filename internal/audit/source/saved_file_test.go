package source_test

import (
	"archive/zip"
	"compress/gzip"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestWrappedLogsAndSpreadsheetDates(t *testing.T) {
	var packed strings.Builder
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(cleanLog))
	want.NoError(t, w.Close())
	var zipped strings.Builder
	archive := zip.NewWriter(&zipped)
	member, _ := archive.Create("log.csv")
	_, _ = member.Write([]byte(cleanLog))
	want.NoError(t, archive.Close())
	logs := []string{packed.String(), zipped.String(), "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 302 Found\r\nLocation: /x\r\n\r\nHTTP/2 200\r\n\r\n" + cleanLog}
	for _, d := range [][3]string{
		{"11/1/26 11:00 AM", "12/1/26 9:00 AM", "11/15/26 1:00 PM"},
		{"01.11.2026 11:00", "01.12.2026 09:00", "15.11.2026 00:00"},
		{"1-Nov-26 11:00", `"Dec 1, 2026 9:00 AM"`, "15 November 2026"},
		{"2026年11月1日 11:00", "2026. 12. 1. 오전 9:00", "2026/11/15 下午 1:00:00"},
		{"46327.46", "46357.375", "46341"},
	} {
		logs = append(logs, strings.NewReplacer("2026-11-01T11:00:00.000Z", d[0], "2026-12-01T09:00:00.000Z", d[1], "2026-11-15T00:00:00.000Z", d[2]).Replace(cleanLog))
	}
	for _, log := range logs {
		r, err := withLog(log)
		want.NoError(t, err)
		want.Equal(t, log, smallerRole(r), "Wallets:Create, Wallets:Read.")
	}
	r, err := withLog("HTTP/2 200\nX-Dfns-Result-Truncated: true\n\n" + cleanLog)
	want.NoError(t, err)
	want.Equal(t, "a truncated log is complete", r.Complete, false)
	for row, cause := range map[string]string{"########,1,us-1,a,cr-a,/x,\n": "not a date", "2026-11-15,1,us-1,a,cr-...,/x,\n": "cut short"} {
		_, err = withLog(spanning + row)
		want.Error(t, err, cause)
	}
	_, err = withLog("HTTP/2 403\n\n" + cleanLog)
	want.Error(t, err, "403")
}

func TestOnlyAnOrderSettlesAmbiguousDates(t *testing.T) {
	for order, settles := range map[source.DateOrder]bool{"": false, "auto": false, source.DayFirst: true, source.MonthFirst: true} {
		log := source.NewSavedLog(nil, 0, now)
		log.DateOrder = order
		want.Equal(t, string(order), log.Add(strings.NewReader(header+"1/2/26,1,us-1,a,cr-a,/x,\n")) == nil, settles)
	}
}
