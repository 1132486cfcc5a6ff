//! A BERT model with random weights that is small enough to build in a test, and its vectors by plain arithmetic.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use safetensors::Dtype;
use safetensors::tensor::TensorView;
use serde_json::{Value, json};

const WIDTH: usize = 8;
const HEADS: usize = 2;
const LAYERS: usize = 2;
pub const MAX_TOKENS: usize = 12;
pub const WORDS: [&str; 12] =
    ["[UNK]", "[CLS]", "[SEP]", "red", "green", "blue", "cat", "dog", "bird", "runs", "sleeps", "sings"];

pub struct TinyModel {
    tensors: BTreeMap<String, (Vec<usize>, Vec<f32>)>,
    /// The JSON files, by their paths in the model's folder.
    pub settings: BTreeMap<&'static str, Value>,
}

/// One of a few hundred different sentences.
pub fn sentence(row: usize) -> String {
    let mut rng = fastrand::Rng::with_seed(row as u64);
    Vec::from_iter((0..2 + row % 5).map(|_| WORDS[rng.usize(3..WORDS.len())])).join(" ")
}

impl TinyModel {
    pub fn new(seed: u64) -> Self {
        let (mut rng, mut tensors) = (fastrand::Rng::with_seed(seed), BTreeMap::new());
        let mut add = |name: String, shape: &[usize]| {
            let values = (0..shape.iter().product()).map(|_| 2.0 * rng.f32() - 1.0).collect();
            tensors.insert(name, (shape.to_vec(), values));
        };
        for (name, rows) in [("word", WORDS.len()), ("position", 20), ("token_type", 2)] {
            add(format!("embeddings.{name}_embeddings.weight"), &[rows, WIDTH]);
        }
        let mut parts = vec![("embeddings.LayerNorm".to_owned(), vec![WIDTH])];
        for layer in 0..LAYERS {
            let square =
                ["attention.self.query", "attention.self.key", "attention.self.value", "attention.output.dense"];
            let norms = ["attention.output.LayerNorm", "output.LayerNorm"].map(|name| (name, vec![WIDTH]));
            let others = [("intermediate.dense", vec![20, WIDTH]), ("output.dense", vec![WIDTH, 20])];
            let all = square.map(|name| (name, vec![WIDTH; 2])).into_iter().chain(norms).chain(others);
            parts.extend(all.map(|(name, shape)| (format!("encoder.layer.{layer}.{name}"), shape)));
        }
        for (name, shape) in parts {
            add(format!("{name}.weight"), &shape);
            add(format!("{name}.bias"), &shape[..1]);
        }
        let config = json!({
            "model_type": "bert", "hidden_size": WIDTH, "intermediate_size": 20, "num_hidden_layers": LAYERS,
            "num_attention_heads": HEADS, "vocab_size": WORDS.len(), "max_position_embeddings": 20,
        });
        let vocabulary = Value::from_iter(WORDS.into_iter().zip(0..));
        let tokenizer = json!({
            "version": "1.0", "added_tokens": [], "pre_tokenizer": {"type": "Whitespace"},
            "post_processor": {"type": "BertProcessing", "cls": ["[CLS]", 1], "sep": ["[SEP]", 2]},
            "model": {"type": "WordLevel", "vocab": vocabulary, "unk_token": "[UNK]"},
        });
        let settings = [
            ("config.json", config),
            ("tokenizer.json", tokenizer),
            ("sentence_bert_config.json", json!({"max_seq_length": MAX_TOKENS})),
            (
                "modules.json",
                json!([{"type": "models.Transformer", "path": ""}, {"type": "models.Pooling", "path": "1_Pooling"}]),
            ),
            ("1_Pooling/config.json", json!({"pooling_mode_mean_tokens": true})),
        ];
        Self { tensors, settings: settings.into() }
    }

    pub fn files(&self) -> BTreeMap<&'static str, Vec<u8>> {
        let views = self.tensors.iter().map(|(name, (shape, values))| {
            (name, TensorView::new(Dtype::F32, shape.clone(), bytemuck::cast_slice(values)).unwrap())
        });
        let settings = self.settings.iter().map(|(&name, json)| (name, json.to_string().into_bytes()));
        settings.chain([("model.safetensors", safetensors::serialize(views, None).unwrap())]).collect()
    }

    pub fn save(&self, folder: &Path) {
        fs::create_dir_all(folder.join("1_Pooling")).unwrap();
        self.files().into_iter().for_each(|(name, bytes)| fs::write(folder.join(name), bytes).unwrap());
    }

    fn tensor(&self, name: &str) -> Vec<f64> {
        self.tensors[name].1.iter().map(|&value| value.into()).collect()
    }

    fn linear(&self, name: &str, input: &[f64]) -> Vec<f64> {
        let (weights, bias) = (self.tensor(&format!("{name}.weight")), self.tensor(&format!("{name}.bias")));
        weights.chunks(input.len()).zip(bias).map(|(row, bias)| bias + dot(row, input)).collect()
    }

    /// The layer normalisation of the sum of two vectors.
    fn norm(&self, name: &str, a: &[f64], b: &[f64]) -> Vec<f64> {
        let sum = Vec::from_iter(a.iter().zip(b).map(|(a, b)| a + b));
        let centred = Vec::from_iter(sum.iter().map(|value| value - sum.iter().sum::<f64>() / WIDTH as f64));
        let [scale, bias] = ["weight", "bias"].map(|part| self.tensor(&format!("{name}.LayerNorm.{part}")));
        (0..WIDTH)
            .map(|at| centred[at] / (dot(&centred, &centred) / WIDTH as f64).sqrt() * scale[at] + bias[at])
            .collect()
    }

    /// The last layer's vector for each token of a text, whose first token has this position.
    pub fn token_vectors(&self, text: &str, first_position: usize) -> Vec<Vec<f64>> {
        let words = text.split_whitespace().map(|word| WORDS.iter().position(|own| *own == word).unwrap_or(0));
        let row = |table: &str, row: usize| {
            self.tensor(&format!("embeddings.{table}_embeddings.weight"))[row * WIDTH..][..WIDTH].to_vec()
        };
        let embed = |(word, position)| {
            let own = Vec::from_iter(row("word", word).iter().zip(row("token_type", 0)).map(|(a, b)| a + b));
            self.norm("embeddings", &own, &row("position", position))
        };
        let mut tokens = Vec::from_iter(
            [1].into_iter().chain(words.take(MAX_TOKENS - 2)).chain([2]).zip(first_position..).map(embed),
        );
        for layer in 0..LAYERS {
            let name = |part: &str| format!("encoder.layer.{layer}.{part}");
            let [queries, keys, values] = ["query", "key", "value"].map(|part| {
                Vec::from_iter(tokens.iter().map(|own| self.linear(&name(&format!("attention.self.{part}")), own)))
            });
            let next = |(token, query): (&Vec<f64>, &Vec<f64>)| {
                let attend = |at: usize| {
                    let (size, head) = (WIDTH / HEADS, at / (WIDTH / HEADS));
                    let score =
                        |key: &Vec<f64>| dot(&query[head * size..][..size], &key[head * size..]) / (size as f64).sqrt();
                    let shares = Vec::from_iter(keys.iter().map(|key| score(key).exp()));
                    dot(&shares, &Vec::from_iter(values.iter().map(|value| value[at]))) / shares.iter().sum::<f64>()
                };
                let attended = self.linear(&name("attention.output.dense"), &Vec::from_iter((0..WIDTH).map(attend)));
                let token = self.norm(&name("attention.output"), token, &attended);
                let gelu = |x: f64| x / 2.0 * (1.0 + statrs::function::erf::erf(x / 2f64.sqrt()));
                let inner = Vec::from_iter(self.linear(&name("intermediate.dense"), &token).into_iter().map(gelu));
                self.norm(&name("output"), &token, &self.linear(&name("output.dense"), &inner))
            };
            tokens = tokens.iter().zip(&queries).map(next).collect();
        }
        tokens
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
