//! Reads a model's settings from the JSON files that the transformers and sentence-transformers libraries write, and refuses
//! a model that [`TextEncoder`](crate::method::encoder::TextEncoder) would run wrongly.

use serde_json::Value;

use super::files::ModelFiles;
use crate::error::Result;
use crate::limits;
use crate::method::encoder::{Activation, Architecture, Pooling};
use crate::words::quote;

/// These share BERT's layers, and differ from it only in the position of the first token.
const ROBERTA_TYPES: [&str; 3] = ["roberta", "xlm-roberta", "camembert"];
/// No published encoder comes near this number of layers, words or positions.
const MAX_SIZE: u64 = 1 << 24;

/// Each kind of pooling, by its two names in sentence-transformers, in the order in which that library joins them.
const POOLINGS: [(&str, &str, Option<Pooling>); 6] = [
    ("cls", "pooling_mode_cls_token", Some(Pooling::FirstToken)),
    ("max", "pooling_mode_max_tokens", Some(Pooling::Max)),
    ("mean", "pooling_mode_mean_tokens", Some(Pooling::Mean)),
    ("mean_sqrt_len_tokens", "pooling_mode_mean_sqrt_len_tokens", Some(Pooling::RootMean)),
    ("weightedmean", "pooling_mode_weightedmean_tokens", None),
    ("lasttoken", "pooling_mode_lasttoken", None),
];

#[derive(Debug)]
pub(super) struct ModelConfig {
    pub(super) architecture: Architecture,
    /// The folder, inside the model's, that has the tokenizer and the weights. It is usually empty.
    pub(super) folder: String,
    /// A longer text is cut to this many tokens.
    pub(super) max_tokens: usize,
    pub(super) is_lowercase: bool,
}

impl ModelConfig {
    pub(super) fn read(files: &mut ModelFiles<'_>) -> Result<Self> {
        // A model without this list gets the mean of its tokens, as in sentence-transformers.
        let (mut folder, mut pooling, mut has_unit_length) = (String::new(), vec![Pooling::Mean], false);
        for module in files.settings("", "modules.json", false)?.as_array().into_iter().flatten() {
            let [kind, path] = ["type", "path"].map(|key| module[key].as_str().unwrap_or_default());
            match kind.rsplit('.').next().unwrap_or_default() {
                "Transformer" => path.clone_into(&mut folder),
                "Pooling" => pooling = read_pooling(files, path)?,
                "Normalize" => has_unit_length = true,
                other => return Err(files.refuse(format!("heatball cannot run the model's {} module", quote(other)))),
            }
        }
        let architecture = Architecture { pooling, has_unit_length, ..read_architecture(files, &folder)? };
        let own = files.settings(&folder, "sentence_bert_config.json", false)?;
        let stated = match own["max_seq_length"].as_u64() {
            None => files.settings(&folder, "tokenizer_config.json", false)?["model_max_length"].as_u64(),
            stated => stated,
        };
        let room = architecture.positions.saturating_sub(architecture.first_position);
        let max_tokens = stated.map_or(room, |stated| room.min(stated as usize));
        if architecture.output_width() > limits::WIDTH || !architecture.width.is_multiple_of(architecture.heads) {
            return Err(files.refuse("the model's hidden_size is too large, or is no multiple of its number of heads"));
        }
        Ok(Self { architecture, folder, max_tokens, is_lowercase: own["do_lower_case"] == true })
    }
}

fn read_pooling(files: &mut ModelFiles<'_>, folder: &str) -> Result<Vec<Pooling>> {
    let settings = files.settings(folder, "config.json", true)?;
    let names: Vec<&str> = match &settings["pooling_mode"] {
        Value::String(name) => vec![name],
        Value::Array(names) => names.iter().filter_map(Value::as_str).collect(),
        _ => POOLINGS.iter().filter(|kind| settings[kind.1] == true).map(|kind| kind.0).collect(),
    };
    let pooling = |name: &str| {
        let known = POOLINGS.iter().find(|kind| kind.0 == name).and_then(|kind| kind.2);
        known.ok_or_else(|| files.refuse(format!("heatball cannot run the model's {} pooling", quote(name))))
    };
    if names.is_empty() { Ok(vec![Pooling::Mean]) } else { names.into_iter().map(pooling).collect() }
}

fn read_architecture(files: &mut ModelFiles<'_>, folder: &str) -> Result<Architecture> {
    let config = files.settings(folder, "config.json", true)?;
    let word = |key: &str, default: &'static str| config[key].as_str().unwrap_or(default).to_owned();
    let cannot_run = |what: &str, name: &str| files.refuse(format!("heatball cannot run the {what} {}", quote(name)));
    let kind = word("model_type", "unknown");
    let first_position = match kind.as_str() {
        _ if config["is_decoder"] == true => return Err(cannot_run("decoder of the architecture", &kind)),
        "bert" => 0,
        kind if ROBERTA_TYPES.contains(&kind) => {
            config["pad_token_id"].as_u64().unwrap_or(1).min(MAX_SIZE) as usize + 1
        }
        _ => return Err(cannot_run("architecture", &kind)),
    };
    let positions = word("position_embedding_type", "absolute");
    if positions != "absolute" {
        return Err(cannot_run("position embeddings", &positions));
    }
    let activation = match word("hidden_act", "gelu").as_str() {
        "gelu" => Activation::Gelu,
        "gelu_new" | "gelu_fast" | "gelu_pytorch_tanh" => Activation::TanhGelu,
        "relu" => Activation::Relu,
        other => return Err(cannot_run("activation", other)),
    };
    let size = |key: &str| {
        let size = config[key].as_u64().filter(|size| (1..=MAX_SIZE).contains(size));
        size.map(|size| size as usize).ok_or_else(|| files.refuse(format!("config.json has no usable {key}")))
    };
    Ok(Architecture {
        width: size("hidden_size")?,
        inner_width: size("intermediate_size")?,
        layers: size("num_hidden_layers")?,
        heads: size("num_attention_heads")?,
        activation,
        epsilon: config["layer_norm_eps"].as_f64().unwrap_or(1e-12) as f32,
        words: size("vocab_size")?,
        positions: size("max_position_embeddings")?,
        token_types: size("type_vocab_size").unwrap_or(2),
        first_position,
        pooling: Vec::new(),
        has_unit_length: false,
    })
}
