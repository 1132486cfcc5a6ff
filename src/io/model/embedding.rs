//! Opens a sentence-embedding model, and runs it on texts. Texts with the same tokens are embedded once.

use std::collections::HashMap;
use std::path::Path;

use bytemuck::{cast_slice, pod_collect_to_vec};
use bytes::Bytes;
use half::{bf16, f16};
use rayon::prelude::*;
use safetensors::{Dtype, SafeTensors};
use tokenizers::{Tokenizer, TruncationParams};

use super::config::ModelConfig;
use super::files::{ANOTHER_MODEL, ModelFiles};
use super::scripts;
use super::vector_cache::VectorCache;
use crate::error::{Error, Result};
use crate::io::cache::digest;
use crate::io::features::texts::{ModelRecord, TextEmbedder, TextVectors};
use crate::io::store::{FileDigest, caught};
use crate::method::encoder::TextEncoder;
use crate::notice::{Notice, text as notice};
use crate::progress::Progress;

/// A batch has about this many tokens: enough to pay for reading the weights, and few enough that its values stay in the L2
/// cache.
const BATCH_TOKENS: usize = 384;
/// A token of English has about four bytes. With this many, a text that is cut before tokenizing still fills the model.
const MAX_BYTES_PER_TOKEN: usize = 32;
/// A text needs room for this many tokens, as up to four of them only mark its start and end.
const MIN_TOKENS: usize = 8;
/// A notice is given if at least this share of the texts is cut short, or is in a script that the model cannot read.
const NOTABLE_SHARE: f64 = 0.1;
const WEIGHTS: &str = "model.safetensors";

struct TextModel {
    record: ModelRecord,
    identity: u128,
    config: ModelConfig,
    tokenizer: Tokenizer,
    weights: Bytes,
}

/// Opens the model in this folder or with this name on Hugging Face, or else the default one.
pub(crate) fn open(
    name: Option<&Path>,
    progress: &dyn Progress,
    notices: &mut Vec<Notice>,
) -> Result<Box<dyn TextEmbedder>> {
    let mut files = ModelFiles::new(name, progress)?;
    let config = ModelConfig::read(&mut files)?;
    let (vocabulary, weights) =
        (files.required(&config.folder, "tokenizer.json")?, files.required(&config.folder, WEIGHTS)?);
    notices.extend(files.take_notice());
    progress.stage("Loading the model", None);
    let (tokenizer, FileDigest { name, sha256 }) =
        rayon::join(|| caught(|| Tokenizer::from_bytes(&vocabulary)), || FileDigest::of_bytes(&files.name, &weights));
    let mut tokenizer = tokenizer.map_err(|cause| files.damaged("tokenizer.json", &cause))?;
    caught(|| SafeTensors::deserialize(&weights)).map_err(|cause| files.damaged(WEIGHTS, &cause))?;
    let truncation = TruncationParams { max_length: config.max_tokens, ..TruncationParams::default() };
    if config.max_tokens < MIN_TOKENS
        || caught(|| tokenizer.with_padding(None).with_truncation(Some(truncation))).is_err()
    {
        return Err(files.refuse(format!("the model reads only {} tokens of a text", config.max_tokens)));
    }
    let identity = digest(&[sha256.as_bytes(), format!("{config:?}").as_bytes(), &vocabulary]);
    Ok(Box::new(TextModel { record: ModelRecord { name, sha256 }, identity, config, tokenizer, weights }))
}

impl TextModel {
    fn refuse(&self, problem: String) -> Error {
        Error::input(problem, ANOTHER_MODEL).in_file(self.record.name.as_ref())
    }

    /// A text's tokens, and whether it had more than the model reads.
    fn tokenize(&self, text: &str) -> Result<(Vec<u32>, bool)> {
        let lowercase = self.config.is_lowercase.then(|| text.to_lowercase());
        let found = caught(|| self.tokenizer.encode_fast(lowercase.as_deref().unwrap_or(text), true));
        let found = found.map_err(|cause| self.refuse(format!("the model's tokenizer failed ({cause})")))?;
        let tokens = found.get_ids();
        if tokens.len() > self.config.max_tokens
            || tokens.iter().any(|&id| id as usize >= self.config.architecture.words)
        {
            return Err(self.refuse("tokenizer.json does not belong to the model's weights".into()));
        }
        Ok((tokens.to_vec(), !found.get_overflowing().is_empty()))
    }

    fn encoder(&self) -> Result<TextEncoder> {
        let tensors = SafeTensors::deserialize(&self.weights).map_err(|cause| self.refuse(cause.to_string()))?;
        TextEncoder::read(&self.config.architecture, &|name, shape| {
            // A model that was saved with a task's head has a prefix, and the first BERT models had other names.
            let old_name =
                name.replace("LayerNorm.weight", "LayerNorm.gamma").replace("LayerNorm.bias", "LayerNorm.beta");
            let names = ["", "bert.", "roberta."].map(|prefix| [name, &old_name].map(|name| format!("{prefix}{name}")));
            let tensor = names.as_flattened().iter().find_map(|name| tensors.tensor(name).ok());
            let Some(tensor) = tensor.filter(|tensor| tensor.shape() == shape) else {
                return Err(self.refuse(format!("{WEIGHTS} has no {name} of the shape {shape:?}")));
            };
            let halves = || pod_collect_to_vec::<u8, u16>(tensor.data()).into_iter();
            match tensor.dtype() {
                Dtype::F32 => Ok(pod_collect_to_vec(tensor.data())),
                Dtype::F16 => Ok(halves().map(|bits| f16::from_bits(bits).to_f32()).collect()),
                Dtype::BF16 => Ok(halves().map(|bits| bf16::from_bits(bits).to_f32()).collect()),
                other => Err(self.refuse(format!("heatball cannot run weights of the type {other}"))),
            }
        })
    }

    /// Writes the vector of each text to the place that goes with it.
    fn run(&self, mut work: Vec<(&[u32], &mut [f32])>, progress: &dyn Progress) -> Result<()> {
        let (encoder, width) = (self.encoder()?, self.config.architecture.output_width());
        progress.stage("Embedding text", Some(work.iter().map(|(tokens, _)| tokens.len() as u64).sum()));
        let (mut batches, mut tokens) = (Vec::<Vec<_>>::new(), BATCH_TOKENS);
        for text in work.drain(..) {
            if tokens >= BATCH_TOKENS {
                batches.push(Vec::new());
                tokens = 0;
            }
            tokens += text.0.len();
            batches.last_mut().expect("a batch was started").push(text);
        }
        batches.into_par_iter().with_max_len(1).try_for_each(|batch| {
            let (texts, places): (Vec<&[u32]>, Vec<&mut [f32]>) = batch.into_iter().unzip();
            if progress.is_cancelled() {
                return Err(Error::cancelled());
            }
            let vectors = encoder.embed(&texts);
            if !vectors.iter().all(|value| value.is_finite()) {
                return Err(self.refuse("the model gives NaN or infinity".into()));
            }
            places
                .into_iter()
                .zip(vectors.chunks_exact(width))
                .for_each(|(place, vector)| place.copy_from_slice(vector));
            progress.advance(texts.iter().map(|tokens| tokens.len() as u64).sum());
            Ok(())
        })
    }
}

impl TextEmbedder for TextModel {
    fn record(&self) -> (&ModelRecord, u128) {
        (&self.record, self.identity)
    }

    fn max_bytes(&self) -> usize {
        MAX_BYTES_PER_TOKEN * self.config.max_tokens
    }

    fn embed(&self, texts: &[String], cache: Option<&Path>, progress: &dyn Progress) -> Result<TextVectors> {
        progress.stage("Tokenizing", None);
        let tokenized = texts.par_iter().map(|text| self.tokenize(text)).collect::<Result<Vec<_>>>()?;
        let (mut numbers, mut distinct) = (HashMap::new(), Vec::new());
        let indices = Vec::from_iter(tokenized.iter().map(|(tokens, _)| {
            *numbers.entry(tokens).or_insert_with(|| {
                distinct.push(&tokens[..]);
                distinct.len() as u32 - 1
            })
        }));
        let (width, keys) = (
            self.config.architecture.output_width(),
            Vec::from_iter(distinct.iter().map(|own| digest(&[cast_slice(own)]))),
        );
        let (cache, mut values) =
            (cache.map(|folder| VectorCache::open(folder, self.identity, width)), vec![0.0; distinct.len() * width]);
        let mut work = Vec::new();
        for ((tokens, key), place) in distinct.into_iter().zip(&keys).zip(values.chunks_exact_mut(width)) {
            match cache.as_ref().and_then(|cache| cache.get(*key)) {
                Some(vector) => place.copy_from_slice(vector),
                None => work.extend((!tokens.is_empty()).then_some((tokens, place))),
            }
        }
        let mut notices = Vec::new();
        if !work.is_empty() {
            self.run(work, progress)?;
            notices.extend(cache.and_then(|cache| cache.store(&keys, &values)));
        }

        let share = |count: usize| Some(count as f64 / texts.len() as f64).filter(|&share| share >= NOTABLE_SHARE);
        let cut = share(tokenized.iter().filter(|(_, was_cut)| *was_cut).count());
        notices.extend(cut.map(|share| notice::texts_cut_short(share, self.config.max_tokens)));
        let (unreadable, scripts) = scripts::unreadable(texts, &self.tokenizer);
        notices.extend(share(unreadable).map(|share| notice::script_not_read(share, &scripts, &self.record.name)));
        Ok(TextVectors { width, values, indices, notices })
    }
}
