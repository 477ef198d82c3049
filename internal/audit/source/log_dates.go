package source

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/patrol-rotator/patrol/internal/clock"
)

// DateOrder is the order of day and month in a saved log. With any other value than these two, each file must settle it.
type DateOrder string

// The orders.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
)

var (
	errDateOrder = errors.New("its dates do not settle whether the day or the month comes first: pass --date-order dmy or --date-order mdy")
	sheetDate    = regexp.MustCompile(`^(\d{1,4})[./-] ?(\d\d?)[./-] ?(\d{1,4})\.?(?:,? +(\d\d?)[:.](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)? ?(?:([AP])\.? ?M\.?)?)?$`)
	serialDate   = regexp.MustCompile(`^[4-7]\d{4}([.,]\d+)?$`)
	// East Asian locales put a character after each part of a date, and the half of the day before the time.
	plainMarks = strings.NewReplacer("\u00a0", " ", "\u202f", " ", "年", "/", "月", "/", "日", " ", "년", "/", "월", "/", "일", " ",
		"午前", " AM ", "上午", " AM ", "오전", " AM ", "午後", " PM ", "下午", " PM ", "오후", " PM ")
	halfFirst  = regexp.MustCompile(` +([AP]M) +([\d:]+)$`)
	monthNamed = regexp.MustCompile(`^(?:(\d\d?)[ -]([A-Z]{3})[A-Z]*|([A-Z]{3})[A-Z]* (\d\d?)),?[ -](?:20)?(\d\d)\b`)
)

// inDigits rewrites the words in a date, so that sheetDate can read it. Of the months' names it knows the English ones.
func inDigits(cell string) string {
	cell = strings.TrimSpace(plainMarks.Replace(strings.ToUpper(cell)))
	if !strings.ContainsFunc(cell, unicode.IsLetter) {
		return cell
	}
	if parts := monthNamed.FindStringSubmatch(cell); parts != nil {
		if month, err := time.Parse("Jan", parts[2]+parts[3]); err == nil {
			cell = fmt.Sprintf("20%s/%d/%s%s", parts[5], month.Month(), parts[1]+parts[4], cell[len(parts[0]):])
		}
	}
	return halfFirst.ReplaceAllString(cell, " $2 $1")
}

// logDate is a cell read in both orders. A reading that cannot be is zero.
type logDate struct {
	dayFirst, monthFirst time.Time
	lost                 time.Duration // how much later it may have been, before a spreadsheet cut it
}

func parseLogDate(cell string) (logDate, error) {
	if at, err := time.Parse(time.RFC3339, cell); err == nil {
		return logDate{at, at, 0}, nil
	}
	var date logDate
	if parts := sheetDate.FindStringSubmatch(inDigits(cell)); parts != nil {
		date = fromSheet(parts)
	} else if serialDate.MatchString(cell) {
		days, _ := strconv.ParseFloat(strings.Replace(cell, ",", ".", 1), 64)
		at := time.Date(1899, 12, 30, 0, 0, int(days*86400+0.5), 0, time.UTC)
		if date = (logDate{at, at, 0}); !strings.ContainsAny(cell, ".,") {
			date.lost = 24 * time.Hour
		}
	} else if at, err := clock.Parse(cell); err == nil {
		date = logDate{at, at, 0}
	}
	if date.dayFirst.IsZero() && date.monthFirst.IsZero() {
		return date, fmt.Errorf("%.40q is not a date: use the export as Dfns wrote it, or format that column as yyyy-mm-dd hh:mm:ss", cell)
	}
	return date, nil
}

// fromSheet takes a match of sheetDate.
func fromSheet(parts []string) (date logDate) {
	number := func(i int) int { n, _ := strconv.Atoi(parts[i]); return n }
	hour := number(4)
	if parts[7] != "" {
		hour %= 12
	}
	if parts[7] == "P" {
		hour += 12
	}
	on := func(year, month, day int) time.Time {
		if year < 100 {
			year += 2000
		}
		at := time.Date(year, time.Month(month), day, hour, number(5), number(6), 0, time.UTC)
		if int(at.Month()) != month || at.Day() != day || at.Minute() != number(5) {
			return time.Time{}
		}
		return at
	}
	if parts[4] == "" {
		date.lost = 24 * time.Hour
	} else if parts[6] == "" {
		date.lost = time.Minute
	}
	if len(parts[1]) == 4 {
		date.dayFirst = on(number(1), number(2), number(3))
		date.monthFirst = date.dayFirst
	} else {
		date.dayFirst, date.monthFirst = on(number(3), number(2), number(1)), on(number(3), number(1), number(2))
	}
	return date
}

// maxWaitingBytes bounds the rows that wait for a date to settle the order.
const maxWaitingBytes = 128 << 20

// rowDater dates the rows of one file, and passes them on in their order.
type rowDater struct {
	order        DateOrder
	each         func(row logRow, at time.Time, lost time.Duration) error
	waiting      []logRow
	waitingBytes int
}

func (d *rowDater) add(row logRow) error {
	date, err := parseLogDate(row.date)
	switch {
	case err != nil:
		return err
	case d.order == DayFirst || d.order == MonthFirst:
	case date.monthFirst.IsZero():
		d.order = DayFirst
	case date.dayFirst.IsZero():
		d.order = MonthFirst
	case d.waiting != nil || !date.dayFirst.Equal(date.monthFirst):
		// Copies, because each cell keeps its whole line in memory.
		for _, cell := range []*string{&row.id, &row.date, &row.UserID, &row.CredID, &row.Path} {
			*cell = strings.Clone(*cell)
			d.waitingBytes += len(*cell) + 32
		}
		if d.waiting = append(d.waiting, row); d.waitingBytes > maxWaitingBytes {
			return errDateOrder
		}
		return nil
	}
	waiting := d.waiting
	d.waiting = nil
	for _, held := range waiting {
		if err := d.add(held); err != nil {
			return err
		}
	}
	at := date.dayFirst
	if d.order == MonthFirst {
		at = date.monthFirst
	}
	if at.IsZero() {
		return fmt.Errorf("%q is not in the order %s, which --date-order or an earlier row set: use the export as Dfns wrote it", row.date, d.order)
	}
	return d.each(row, at, date.lost)
}
