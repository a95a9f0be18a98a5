//! The holders in pprof's format: a gzipped protocol buffer. Numbers of fields are those of its
//! `profile.proto`, and texts are indexes into a table.

use std::collections::HashMap;
use std::hash::Hash;
use std::io::Write;
use std::rc::Rc;

use anyhow::Result;
use flate2::{Compression, write::GzEncoder};
use prost::Message;

use super::{Frame, Holders};
use crate::symbolize::printable;

#[derive(Message)]
struct Profile {
    #[prost(message, repeated, tag = "1")]
    sample_types: Vec<ValueType>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Sample>,
    #[prost(message, repeated, tag = "3")]
    mappings: Vec<Mapping>,
    #[prost(message, repeated, tag = "4")]
    locations: Vec<Location>,
    #[prost(message, repeated, tag = "5")]
    functions: Vec<Function>,
    #[prost(string, repeated, tag = "6")]
    texts: Vec<String>,
    #[prost(message, optional, tag = "11")]
    period_type: Option<ValueType>,
    #[prost(uint64, tag = "12")]
    period: u64,
}

#[derive(Message)]
struct ValueType {
    #[prost(uint64, tag = "1")]
    name: u64,
    #[prost(uint64, tag = "2")]
    unit: u64,
}

#[derive(Message)]
struct Sample {
    /// Innermost first.
    #[prost(uint64, repeated, tag = "1")]
    locations: Vec<u64>,
    #[prost(uint64, repeated, tag = "2")]
    values: Vec<u64>,
}

#[derive(Message)]
struct Mapping {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "5")]
    file: u64,
    #[prost(bool, tag = "7")]
    has_functions: bool,
}

#[derive(Message)]
struct Location {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    mapping: u64,
    #[prost(uint64, tag = "3")]
    address: u64,
    #[prost(message, repeated, tag = "4")]
    lines: Vec<Line>,
}

#[derive(Message)]
struct Line {
    #[prost(uint64, tag = "1")]
    function: u64,
    #[prost(uint64, tag = "2")]
    number: u64,
}

#[derive(Message)]
struct Function {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    name: u64,
    #[prost(uint64, tag = "4")]
    file: u64,
}

/// Frames are named already, so one mapping serves to give the program's name.
const MAPPING: u64 = 1;

#[derive(Default)]
struct Builder {
    profile: Profile,
    texts: HashMap<String, u64>,
    functions: HashMap<(u64, u64), u64>,
    locations: HashMap<*const Frame, u64>,
}

/// How many keys came before this one first did, and whether that is now.
fn number<K: Eq + Hash>(known: &mut HashMap<K, u64>, key: K) -> (u64, bool) {
    let count = known.len() as u64;
    let number = *known.entry(key).or_insert(count);
    (number, number == count)
}

impl Builder {
    fn text(&mut self, text: &str) -> u64 {
        let (index, is_new) = number(&mut self.texts, text.to_owned());
        self.profile.texts.extend(is_new.then(|| printable(text)));
        index
    }

    fn value_type(&mut self, name: &str, unit: &str) -> ValueType {
        ValueType { name: self.text(name), unit: self.text(unit) }
    }

    fn function(&mut self, name: &str, file: &str) -> u64 {
        let (name, file) = (self.text(name), self.text(file));
        let (index, is_new) = number(&mut self.functions, (name, file));
        self.profile.functions.extend(is_new.then_some(Function { id: index + 1, name, file }));
        index + 1
    }

    fn location(&mut self, frame: &Rc<Frame>) -> u64 {
        let (index, is_new) = number(&mut self.locations, Rc::as_ptr(frame));
        if is_new {
            let (file, number) = frame.source().unwrap_or_default();
            let lines = vec![Line { function: self.function(&frame.name(), file), number }];
            let location =
                Location { id: index + 1, mapping: MAPPING, address: frame.address, lines };
            self.profile.locations.push(location);
        }
        index + 1
    }
}

pub fn pprof(holders: &Holders, program: &str) -> Result<Vec<u8>> {
    let mut builder = Builder::default();
    builder.text("");
    let sample_types = vec![
        builder.value_type("inuse_objects", "count"),
        builder.value_type("inuse_space", "bytes"),
    ];
    let period_type = Some(builder.value_type("space", "bytes"));
    let mappings = vec![Mapping { id: MAPPING, file: builder.text(program), has_functions: true }];
    let samples = holders.list.iter().map(|holder| Sample {
        locations: holder.frames.iter().map(|frame| builder.location(frame)).collect(),
        values: vec![holder.held.blocks(), holder.held.bytes],
    });
    let (samples, period) = (samples.collect(), holders.interval);
    let profile =
        Profile { sample_types, samples, mappings, period_type, period, ..builder.profile };
    let mut file = GzEncoder::new(Vec::new(), Compression::default());
    file.write_all(&profile.encode_to_vec())?;
    Ok(file.finish()?)
}
