//! CSV and its relatives.
//!
//! Quoting follows RFC 4180. Where a row makes no sense that way, it is read with the backslash
//! escapes that Spark and R write, and a row of tabs is read with its quotes as ordinary text.

use std::borrow::Cow;
use std::ops::Range;

use memchr::{memchr, memchr2, memmem};

use super::ends::Ends;
use super::{Column, Progress, line_ends};
use crate::error::{Result, ensure, filled, push, reserve};

/// These first rows of a block tell how much room its columns will take.
const ROWS_TO_ESTIMATE: usize = 64;

/// The start of a time stamp, with 0 for any digit.
const STAMP: &[u8] = b"0000-00-00 00:00";

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// What separates cells, and whether double quotes enclose them.
#[derive(Debug, Clone, Copy)]
pub struct Dialect {
    pub separator: u8,
    pub quoting: bool,
    /// Whether a run of separators counts as one, as between the columns of aligned text.
    pub runs: bool,
    /// Whether `2024-01-31 09:30` is one cell although spaces separate cells.
    pub joins_clock: bool,
}

/// What the rows of a table should look like.
#[derive(Debug, Clone, Default)]
pub struct Shape {
    /// The usual number of cells.
    pub width: usize,
    /// How many cells a row must have. Any further ones must be empty.
    pub reach: usize,
    /// The cells of the header, by which a repeat of it is known. Empty if there is none.
    pub header: Vec<String>,
}

/// Why the caller should look at a row.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Remark {
    /// Left out: a quote does not end with its cell.
    BadQuote,
    /// Left out: it lacks a cell, or has one beyond the last column.
    Misfit,
    /// Left out: it repeats the header.
    Header,
    /// Kept: it has more or fewer empty cells at its end than is usual.
    Uneven,
    /// Kept: a quoted cell spans lines each of which would be a full row without quoting.
    Spanning,
    /// Kept: its quotes were taken as ordinary text.
    Literal,
}

/// The chosen columns of a block.
#[derive(Debug, Default)]
pub struct Rows {
    pub columns: Vec<Column>,
    /// The line on which each row begins.
    pub lines: Vec<i64>,
    /// The line and all the cells of each row that is out of the ordinary.
    pub remarks: Vec<(Remark, usize, Vec<String>)>,
    pub progress: Progress,
}

impl Rows {
    /// Records the `line` of the row whose cells were just added, in a block of so many `bytes`.
    #[inline]
    fn end_row(&mut self, line: usize, bytes: usize, progress: Progress) -> Result<()> {
        if self.lines.len() == ROWS_TO_ESTIMATE {
            let times = bytes / progress.bytes * 9 / 8;
            reserve(&mut self.lines, times * ROWS_TO_ESTIMATE)?;
            (self.columns.iter_mut()).try_for_each(|column| column.expect(times))?;
        }
        push(&mut self.lines, line as i64)
    }
}

/// A row's line and its cells, which are `None` if a quote does not end with its cell.
pub type Record = (usize, Option<Vec<String>>);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Quotes {
    Text,
    Doubled,
    Backslashed,
}

#[derive(Debug)]
struct Cell {
    span: Range<usize>,
    /// How quotes within the span are escaped. `Text` if there is nothing to undo.
    escapes: Quotes,
}

/// How an attempt to split one row ended.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Split {
    /// The next row begins at this byte.
    Done(usize),
    /// Text follows the quote that closes a cell, at this byte.
    Broken(usize),
    /// A quote is still open at the end of the block.
    Open,
}

/// A cursor over the rows of a block.
struct Splitter<'a> {
    text: &'a [u8],
    dialect: Dialect,
    /// Whether no further text may close a quote.
    is_last: bool,
    progress: Progress,
    ends: Ends<'a>,
    /// The cells of the current row, and whether any of them is quoted.
    cells: Vec<Cell>,
    quoted: bool,
}

impl<'a> Splitter<'a> {
    fn new(text: &'a [u8], dialect: Dialect, is_last: bool) -> Self {
        Self {
            text,
            dialect,
            is_last,
            progress: Progress::default(),
            ends: Ends::new(text, dialect.separator),
            cells: Vec::new(),
            quoted: false,
        }
    }

    /// Moves past the next row, which should have `width` cells. `None` if no whole row is left.
    #[inline]
    fn next(&mut self, width: usize) -> Result<Option<Option<Remark>>> {
        let start = self.progress.bytes;
        if start == self.text.len() {
            return Ok(None);
        }
        let quotes = [Quotes::Text, Quotes::Doubled][usize::from(self.dialect.quoting)];
        let split = self.split(start, quotes)?;
        if let Split::Done(end) = split
            && !self.quoted
        {
            self.progress.bytes = end;
            self.progress.lines += 1;
            return Ok(Some(None));
        }
        self.next_quoted(start, split, width)
    }

    /// Moves past the next row if it is plain, and fills `spans` with its cells.
    ///
    /// A plain row has a cell for each span, and no padding or quotes around any. Its first cell
    /// is neither empty nor the header's. Nearly all rows are plain, and need no further checks.
    #[inline]
    fn next_plain(&mut self, spans: &mut [Range<usize>], header: &[u8]) -> bool {
        let (text, mut at) = (self.text, self.progress.bytes);
        let is_odd = |byte: u8| matches!(byte, b' ' | b'\t' | b'"');
        let mut ended_by = self.dialect.separator;
        for span in spans.iter_mut() {
            if ended_by != self.dialect.separator || at >= text.len() {
                return false;
            }
            let end = self.ends.next(at);
            if end >= text.len() || (end > at && (is_odd(text[at]) || is_odd(text[end - 1]))) {
                return false;
            }
            (*span, ended_by, at) = (at..end, text[end], end + 1);
        }
        let first = spans.first().map_or(header, |span| &text[span.clone()]);
        let is_plain = ended_by != self.dialect.separator
            && first
                .first()
                .is_some_and(|&byte| byte != BYTE_ORDER_MARK[0])
            && first != header;
        if is_plain {
            self.progress.bytes = self.past(at - 1);
            self.progress.lines += 1;
        }
        is_plain
    }

    fn next_quoted(
        &mut self,
        start: usize,
        mut split: Split,
        width: usize,
    ) -> Result<Option<Option<Remark>>> {
        let line_end = self.line_end(start);
        if split != Split::Done(line_end) || self.cells.len() != width {
            split = self.with_backslashes(start, split)?;
        }
        if split == Split::Open && !self.is_last {
            return Ok(None);
        }
        let fits = matches!(split, Split::Done(_)) && self.cells.len() == width;
        let (end, remark) = match split {
            // Many programs write tabs with no quoting, whatever the cells hold.
            _ if !fits
                && self.dialect.separator == b'\t'
                && self.all_full(start..line_end, width) =>
            {
                self.split(start, Quotes::Text)?;
                (line_end, Some(Remark::Literal))
            }
            Split::Done(end) => {
                let spanning = end > line_end && self.all_full(start..end, width);
                (end, spanning.then_some(Remark::Spanning))
            }
            _ => (line_end, Some(Remark::BadQuote)),
        };
        self.progress.bytes = end;
        self.progress.lines += if end == line_end {
            1
        } else {
            line_ends(&self.text[start..end])
        };
        Ok(Some(remark))
    }

    /// Splits the row with backslash escapes, if that is sounder than the `plain` split was.
    fn with_backslashes(&mut self, start: usize, plain: Split) -> Result<Split> {
        let seen = match plain {
            Split::Done(end) | Split::Broken(end) => end,
            Split::Open => self.text.len(),
        };
        if memmem::find(&self.text[start..seen], br#"\""#).is_none() {
            return Ok(plain);
        }
        let escaped = self.split(start, Quotes::Backslashed)?;
        match (plain, escaped) {
            (Split::Done(long), Split::Done(short)) if short <= long => Ok(escaped),
            (Split::Open, Split::Done(end)) if end == self.line_end(start) || self.is_last => {
                Ok(escaped)
            }
            (Split::Broken(_), _) => Ok(escaped),
            _ => self.split(start, Quotes::Doubled),
        }
    }

    /// Whether each line of `span` that is not empty has `width` cells if quotes are ignored.
    fn all_full(&self, span: Range<usize>, width: usize) -> bool {
        let cells = |line: &[u8]| line.split(|&byte| byte == self.dialect.separator).count();
        self.text[span]
            .split(|byte| matches!(byte, b'\n' | b'\r'))
            .all(|line| line.is_empty() || cells(line) == width)
    }

    /// The start of the line after the one that holds `at`.
    fn line_end(&self, at: usize) -> usize {
        memchr2(b'\n', b'\r', &self.text[at..]).map_or(self.text.len(), |n| self.past(at + n))
    }

    /// The byte after the line end at `at`.
    fn past(&self, at: usize) -> usize {
        at + 1 + usize::from(self.text[at..].starts_with(b"\r\n"))
    }

    #[inline]
    fn is_padding(&self, byte: u8) -> bool {
        matches!(byte, b' ' | b'\t') && (self.dialect.runs || byte != self.dialect.separator)
    }

    #[inline]
    fn skip_padding(&self, mut at: usize) -> usize {
        while self.text.get(at).is_some_and(|&byte| self.is_padding(byte)) {
            at += 1;
        }
        at
    }

    /// Fills `cells` with the row that begins at `at`.
    #[inline]
    fn split(&mut self, mut at: usize, quotes: Quotes) -> Result<Split> {
        let (text, dialect) = (self.text, self.dialect);
        self.cells.clear();
        self.quoted = false;
        loop {
            let start = self.skip_padding(at);
            let cell = if quotes != Quotes::Text && text.get(start) == Some(&b'"') {
                self.quoted = true;
                let Some(cell) = quoted_cell(text, start + 1, quotes) else {
                    return Ok(Split::Open);
                };
                at = cell.span.end + 1;
                cell
            } else {
                let is_joined = dialect.joins_clock && is_stamp(&text[start..]);
                at = start + if is_joined { STAMP.len() } else { 0 };
                at = self.ends.next(at);
                let mut end = at;
                while end > start && self.is_padding(text[end - 1]) {
                    end -= 1;
                }
                Cell {
                    span: start..end,
                    escapes: Quotes::Text,
                }
            };
            push(&mut self.cells, cell)?;
            let after = self.skip_padding(at);
            at = match text.get(after) {
                None => return Ok(Split::Done(after)),
                Some(b'\n' | b'\r') => return Ok(Split::Done(self.past(after))),
                Some(&byte) if byte == dialect.separator => after + 1,
                Some(_) if dialect.runs && after > at => after,
                Some(_) => return Ok(Split::Broken(after)),
            };
        }
    }

    #[inline]
    fn content(&self, cell: &Cell) -> Cow<'a, [u8]> {
        let text = &self.text[cell.span.clone()];
        let escape = match cell.escapes {
            Quotes::Text => return Cow::Borrowed(text),
            Quotes::Doubled => b'"',
            Quotes::Backslashed => b'\\',
        };
        let mut content = Vec::with_capacity(text.len());
        let mut bytes = text.iter().copied().peekable();
        while let Some(byte) = bytes.next() {
            let escaped = bytes.next_if(|&next| byte == escape && (next == b'"' || next == escape));
            content.push(escaped.unwrap_or(byte));
        }
        Cow::Owned(content)
    }

    fn strings(&self) -> Vec<String> {
        let string = |cell| String::from_utf8_lossy(&self.content(cell)).into_owned();
        self.cells.iter().map(string).collect()
    }

    /// Whether the row is `header`, perhaps behind the byte-order mark of a file that was appended.
    #[inline]
    fn repeats(&self, header: &[String]) -> bool {
        let same = |(cell, name): (&Cell, &String)| {
            let text = &self.text[cell.span.clone()];
            text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text) == name.as_bytes()
        };
        !header.is_empty()
            && self.cells.len() == header.len()
            && self.cells.iter().zip(header).all(same)
    }
}

/// The quoted cell whose content begins at `start`, unless its quote stays open.
fn quoted_cell(text: &[u8], start: usize, quotes: Quotes) -> Option<Cell> {
    let (mut at, mut escapes) = (start, Quotes::Text);
    loop {
        let rest = text.get(at..)?;
        let is_escape = if quotes == Quotes::Backslashed {
            at += memchr2(b'"', b'\\', rest)?;
            text[at] == b'\\'
        } else {
            at += memchr(b'"', rest)?;
            text.get(at + 1) == Some(&b'"')
        };
        if !is_escape {
            let span = start..at;
            return Some(Cell { span, escapes });
        }
        (at, escapes) = (at + 2, quotes);
    }
}

/// Whether `text` begins with an ISO date, a space and a time of day.
fn is_stamp(text: &[u8]) -> bool {
    let fits = |(&byte, &form): (&u8, &u8)| byte == form || (form == b'0' && byte.is_ascii_digit());
    text.len() >= STAMP.len() && text.iter().zip(STAMP).all(fits)
}

/// The first rows of a block, blank ones too, until `most` are not blank.
pub fn records(text: &[u8], dialect: Dialect, most: usize) -> Result<Vec<Record>> {
    let mut splitter = Splitter::new(text, dialect, true);
    let (mut records, mut found, mut width) = (Vec::new(), 0, 0);
    let mut follows_blank = false;
    while found < most {
        let line = splitter.progress.lines;
        let Some(remark) = splitter.next(width)? else {
            break;
        };
        let cells = (remark != Some(Remark::BadQuote)).then(|| splitter.strings());
        let is_blank = cells
            .as_ref()
            .is_some_and(|cells| cells.iter().all(String::is_empty));
        if !is_blank {
            found += 1;
            width = cells.as_ref().map_or(width, Vec::len);
        }
        // One blank row says as much as many.
        if !(is_blank && follows_blank) {
            push(&mut records, (line, cells))?;
        }
        follows_blank = is_blank;
    }
    Ok(records)
}

/// The `chosen` columns of the rows that are not blank.
pub fn rows(
    text: &[u8],
    dialect: Dialect,
    shape: &Shape,
    chosen: &[usize],
    is_last: bool,
) -> Result<Rows> {
    ensure(
        chosen.iter().all(|&column| column < shape.reach),
        "a column lies beyond the rows",
    )?;
    let mut splitter = Splitter::new(text, dialect, is_last);
    let mut rows = Rows {
        columns: vec![Column::default(); chosen.len()],
        ..Rows::default()
    };
    let may_be_plain = !dialect.runs && !dialect.joins_clock && shape.width == shape.reach;
    let mut spans = filled(0..0, shape.width)?;
    let header = shape.header.first().map_or(&[][..], String::as_bytes);
    loop {
        let line = splitter.progress.lines;
        if may_be_plain && splitter.next_plain(&mut spans, header) {
            for (column, &place) in rows.columns.iter_mut().zip(chosen) {
                column.push_from(text, spans[place].clone())?;
            }
            rows.end_row(line, text.len(), splitter.progress)?;
            continue;
        }
        let Some(mut remark) = splitter.next(shape.width)? else {
            rows.progress = splitter.progress;
            return Ok(rows);
        };
        let cells = &splitter.cells;
        if remark != Some(Remark::BadQuote) {
            let Some(last_filled) = cells.iter().rposition(|cell| !cell.span.is_empty()) else {
                continue;
            };
            if splitter.repeats(&shape.header) {
                remark = Some(Remark::Header);
            } else if cells.len() < shape.reach || last_filled >= shape.reach {
                remark = Some(Remark::Misfit);
            } else {
                remark = remark.or((cells.len() != shape.width).then_some(Remark::Uneven));
                for (column, &place) in rows.columns.iter_mut().zip(chosen) {
                    match &cells[place] {
                        cell if cell.escapes == Quotes::Text => {
                            column.push_from(text, cell.span.clone())
                        }
                        cell => column.push(&splitter.content(cell)),
                    }?;
                }
                rows.end_row(line, text.len(), splitter.progress)?;
            }
        }
        if let Some(remark) = remark {
            push(&mut rows.remarks, (remark, line, splitter.strings()))?;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dialect(separator: u8) -> Dialect {
        let runs = separator == b' ';
        Dialect {
            separator,
            quoting: true,
            runs,
            joins_clock: runs,
        }
    }

    fn cells(text: &str, separator: u8) -> Vec<String> {
        let found = records(text.as_bytes(), dialect(separator), 9).unwrap();
        let joined = |(_, cells): Record| cells.map_or("?".into(), |cells| cells.join("|"));
        found.into_iter().map(joined).collect()
    }

    #[test]
    fn quotes_and_padding_are_removed() {
        let text = " a , \" b\" ,\"c\"\"\r\nd\"\r\n\"x\" y\n\"C:\\\",e\n";
        assert_eq!(cells(text, b','), ["a| b|c\"\r\nd", "?", "C:\\|e"]);
    }

    #[test]
    fn backslashes_escape_where_nothing_else_fits() {
        let text = "a,\"say \\\"hi\\\"\"\nb,\"5\\\"\"\nc,\"x\"\nd,\"p\\\",q\"\n";
        assert_eq!(
            cells(text, b','),
            ["a|say \"hi\"", "b|5\"", "c|x", "d|p\",q"]
        );
    }

    #[test]
    fn runs_of_spaces_separate_all_but_a_date_from_its_clock() {
        let text = "  \"a b\"   2024-01-31 09:30:00 7 \n";
        assert_eq!(cells(text, b' '), ["a b|2024-01-31 09:30:00|7"]);
    }

    #[test]
    fn rows_keep_their_lines_and_an_open_quote_waits() {
        let shape = Shape {
            width: 2,
            reach: 2,
            header: Vec::new(),
        };
        let text = b"a,x\n\n,\nb,\"y\nz\"\nc\nd,w,\ne,\"open\n";
        let found = rows(text, dialect(b','), &shape, &[1], false).unwrap();
        assert_eq!(found.lines, [0, 3, 6]);
        assert_eq!(found.columns[0].bytes, b"xy\nzw");
        let remarks: Vec<_> = found.remarks.iter().map(|row| (row.0, row.1)).collect();
        assert_eq!(remarks, [(Remark::Misfit, 5), (Remark::Uneven, 6)]);
        assert_eq!(&text[found.progress.bytes..], b"e,\"open\n");
    }
}
