//! A table of events, borrowed from NumPy arrays.

use numpy::PyReadonlyArray1 as Array;
use pyo3::prelude::*;

use crate::events::{Codes, Column, Events, Times, Values};

#[derive(FromPyObject)]
enum CodeArray<'py> {
    U8(Array<'py, u8>),
    U16(Array<'py, u16>),
    U32(Array<'py, u32>),
}

#[derive(FromPyObject)]
enum ValueArrays<'py> {
    Numbers(Array<'py, f64>),
    /// The codes, the keys and any quantities.
    Symbols(CodeArray<'py>, Array<'py, f64>, Option<Array<'py, f64>>),
}

type TextArrays<'py> = (Array<'py, u8>, Array<'py, i64>);

/// Python's `CoreEvents`.
#[derive(FromPyObject)]
pub struct EventArrays<'py> {
    offsets: Array<'py, i64>,
    columns: Vec<(String, ValueArrays<'py>, Option<TextArrays<'py>>)>,
    times: Option<(String, Array<'py, i64>, Option<Array<'py, i32>>)>,
    repeats: Option<Array<'py, i64>>,
    ordered: bool,
    id_keys: Option<Array<'py, f64>>,
}

fn optional<'a, T: numpy::Element>(array: &'a Option<Array<T>>) -> PyResult<Option<&'a [T]>> {
    Ok(array.as_ref().map(|array| array.as_slice()).transpose()?)
}

impl ValueArrays<'_> {
    fn values(&self) -> PyResult<Values<'_>> {
        Ok(match self {
            Self::Numbers(numbers) => Values::Numbers(numbers.as_slice()?),
            Self::Symbols(codes, keys, quantities) => Values::Symbols {
                codes: match codes {
                    CodeArray::U8(codes) => Codes::U8(codes.as_slice()?),
                    CodeArray::U16(codes) => Codes::U16(codes.as_slice()?),
                    CodeArray::U32(codes) => Codes::U32(codes.as_slice()?),
                },
                keys: keys.as_slice()?,
                quantities: optional(quantities)?,
            },
        })
    }
}

impl EventArrays<'_> {
    /// The checked events.
    pub fn events(&self) -> PyResult<Events<'_>> {
        let mut events = Events {
            repeats: optional(&self.repeats)?.map(Into::into),
            ordered: self.ordered,
            id_keys: optional(&self.id_keys)?.unwrap_or_default().to_vec(),
            ..Events::default()
        };
        let bounds = self.offsets.as_slice()?.windows(2);
        events.sequences =
            crate::error::collected(bounds.map(|two| two[0] as usize..two[1] as usize))?;
        for (name, arrays, texts) in &self.columns {
            let values = arrays.values()?;
            let texts = match texts {
                Some((bytes, offsets)) => Some((bytes.as_slice()?, offsets.as_slice()?)),
                None => None,
            };
            events.columns.push(Column {
                name,
                values,
                texts,
            });
        }
        if let Some((name, instants, utc_offsets)) = &self.times {
            events.times = Some(Times {
                name,
                instants: instants.as_slice()?,
                utc_offsets: optional(utc_offsets)?,
            });
        }
        events.check()?;
        Ok(events)
    }
}
