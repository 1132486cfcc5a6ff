//! A BERT-style transformer that turns a text's tokens into one vector (a sentence embedding).
//!
//! The arithmetic runs on the kernels of the `rten` inference engine, which choose the processor's instructions at run time.
//! The layers are put together here because `rten` itself reads only ONNX, and most models are published as safetensors.
//!
//! The tokens of a batch's texts are stacked without padding, and attention runs on each text alone. So a text's vector does
//! not depend on the other texts in its batch, or on the number of threads.

use rayon::prelude::*;
use rten_gemm::{BiasVector, GemmExecutor, GemmInputA, GemmInputB, GemmOptions, PackedBMatrix};
use rten_simd::{SimdOp, SimdUnaryOp};
use rten_tensor::Matrix;
use rten_vecmath::{ApproxGelu, Gelu, Normalize, NormalizeOptions, Softmax, Sum, SumSquareSub};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Activation {
    Gelu,
    /// The approximation of GELU by a hyperbolic tangent.
    TanhGelu,
    Relu,
}

/// How the vectors of a text's tokens are combined into one.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Pooling {
    FirstToken,
    Max,
    Mean,
    /// The sum, divided by the square root of the number of tokens.
    RootMean,
}

/// Everything about a model but its weights and its tokenizer.
#[derive(Clone, Debug)]
pub(crate) struct Architecture {
    /// The number of values for each token, between the layers and inside their feed-forward part.
    pub(crate) width: usize,
    pub(crate) inner_width: usize,
    pub(crate) layers: usize,
    pub(crate) heads: usize,
    pub(crate) activation: Activation,
    /// What layer normalisation adds to a variance.
    pub(crate) epsilon: f32,
    /// The sizes of the three tables of embeddings.
    pub(crate) words: usize,
    pub(crate) positions: usize,
    pub(crate) token_types: usize,
    /// The position of a text's first token. RoBERTa reserves the lowest positions for padding.
    pub(crate) first_position: usize,
    /// The results of several poolings are joined end to end.
    pub(crate) pooling: Vec<Pooling>,
    pub(crate) has_unit_length: bool,
}

impl Architecture {
    /// The number of values in a text's vector.
    pub(crate) fn output_width(&self) -> usize {
        self.width * self.pooling.len()
    }
}

/// Returns the values of the tensor with this name and shape, in row-major order.
pub(crate) type ReadTensor<'a, E> = &'a (dyn Fn(&str, &[usize]) -> Result<Vec<f32>, E> + Sync);

fn matrix(values: &[f32], shape: [usize; 2], strides: [usize; 2]) -> Matrix<'_> {
    Matrix::from_slice_with_strides(shape, values, strides).expect("the values fill the shape")
}

struct Linear {
    weights: PackedBMatrix<f32>,
    bias: Vec<f32>,
    inputs: usize,
}

impl Linear {
    /// Reads layers of one shape, and joins their outputs.
    fn read<E>(read: ReadTensor<'_, E>, names: &[String], [outputs, inputs]: [usize; 2]) -> Result<Self, E> {
        let (mut weights, mut bias) = (Vec::new(), Vec::new());
        for name in names {
            weights.extend(read(&format!("{name}.weight"), &[outputs, inputs])?);
            bias.extend(read(&format!("{name}.bias"), &[outputs])?);
        }
        let weights = GemmExecutor::<f32>::new().prepack_b(matrix(&weights, [inputs, bias.len()], [1, inputs]));
        Ok(Self { weights, bias, inputs })
    }

    /// Writes the result for each row of `input` to `out`, or adds it to what is there if `is_residual`.
    fn apply(&self, gemm: &GemmExecutor, input: &[f32], out: &mut [f32], is_residual: bool) {
        let input = GemmInputA::Unpacked(matrix(input, [input.len() / self.inputs, self.inputs], [self.inputs, 1]));
        let (beta, bias) = (f32::from(is_residual), Some(BiasVector::Row(&self.bias)));
        let options = GemmOptions { beta, bias, ..GemmOptions::default() };
        gemm.gemm(out, input, GemmInputB::Packed(&self.weights), options).expect("the shapes agree");
    }
}

struct LayerNorm {
    scale: Vec<f32>,
    bias: Vec<f32>,
    epsilon: f32,
}

impl LayerNorm {
    fn read<E>(read: ReadTensor<'_, E>, name: &str, architecture: &Architecture) -> Result<Self, E> {
        let part = |part: &str| read(&format!("{name}.LayerNorm.{part}"), &[architecture.width]);
        Ok(Self { scale: part("weight")?, bias: part("bias")?, epsilon: architecture.epsilon })
    }

    fn apply(&self, tokens: &mut [f32]) {
        for token in tokens.chunks_exact_mut(self.scale.len()) {
            let mean = Sum::new(token).dispatch() / token.len() as f32;
            let variance = SumSquareSub::new(token, mean).dispatch() / token.len() as f32;
            let options = NormalizeOptions {
                pre_scale_bias: mean,
                scale: (variance + self.epsilon).sqrt().recip(),
                element_scale: Some(&self.scale),
                bias: 0.0,
                element_bias: Some(&self.bias),
            };
            Normalize::new_mut(token, options).dispatch();
        }
    }
}

struct EncoderLayer {
    /// Gives each token's query, key and value, in that order.
    projections: Linear,
    attention_output: Linear,
    attention_norm: LayerNorm,
    inner: Linear,
    output: Linear,
    output_norm: LayerNorm,
}

impl EncoderLayer {
    fn read<E>(read: ReadTensor<'_, E>, index: usize, architecture: &Architecture) -> Result<Self, E> {
        let (&Architecture { width, inner_width, .. }, name) =
            (architecture, |part: &str| format!("encoder.layer.{index}.{part}"));
        let projections = ["query", "key", "value"].map(|part| name(&format!("attention.self.{part}")));
        Ok(Self {
            projections: Linear::read(read, &projections, [width, width])?,
            attention_output: Linear::read(read, &[name("attention.output.dense")], [width, width])?,
            attention_norm: LayerNorm::read(read, &name("attention.output"), architecture)?,
            inner: Linear::read(read, &[name("intermediate.dense")], [inner_width, width])?,
            output: Linear::read(read, &[name("output.dense")], [width, inner_width])?,
            output_norm: LayerNorm::read(read, &name("output"), architecture)?,
        })
    }
}

pub(crate) struct TextEncoder {
    architecture: Architecture,
    words: Vec<f32>,
    positions: Vec<f32>,
    token_types: Vec<f32>,
    norm: LayerNorm,
    layers: Vec<EncoderLayer>,
}

impl TextEncoder {
    /// Reads the weights, by the names that Hugging Face's `BertModel` gives them.
    pub(crate) fn read<E: Send>(architecture: &Architecture, read: ReadTensor<'_, E>) -> Result<Self, E> {
        let table =
            |name: &str, rows| read(&format!("embeddings.{name}_embeddings.weight"), &[rows, architecture.width]);
        let layers =
            (0..architecture.layers).into_par_iter().map(|index| EncoderLayer::read(read, index, architecture));
        Ok(Self {
            words: table("word", architecture.words)?,
            positions: table("position", architecture.positions)?,
            token_types: table("token_type", architecture.token_types)?,
            norm: LayerNorm::read(read, "embeddings", architecture)?,
            layers: layers.collect::<Vec<_>>().into_iter().collect::<Result<_, E>>()?,
            architecture: architecture.clone(),
        })
    }

    /// The vectors of these texts, one after another. Each text must have from one token to as many as there are positions.
    pub(crate) fn embed(&self, texts: &[&[u32]]) -> Vec<f32> {
        let (&Architecture { width, inner_width, .. }, gemm) = (&self.architecture, GemmExecutor::new());
        let mut tokens = self.look_up(texts);
        let [mut projected, mut attended, mut inner] =
            [3 * width, width, inner_width].map(|values| vec![0.0; tokens.len() / width * values]);
        self.norm.apply(&mut tokens);
        for layer in &self.layers {
            layer.projections.apply(&gemm, &tokens, &mut projected, false);
            for span in spans(texts, width) {
                self.attend(&gemm, &projected[3 * span.start..3 * span.end], &mut attended[span]);
            }
            layer.attention_output.apply(&gemm, &attended, &mut tokens, true);
            layer.attention_norm.apply(&mut tokens);
            layer.inner.apply(&gemm, &tokens, &mut inner, false);
            match self.architecture.activation {
                Activation::Gelu => Gelu {}.map_mut(&mut inner),
                Activation::TanhGelu => ApproxGelu {}.map_mut(&mut inner),
                Activation::Relu => inner.iter_mut().for_each(|value| *value = value.max(0.0)),
            }
            layer.output.apply(&gemm, &inner, &mut tokens, true);
            layer.output_norm.apply(&mut tokens);
        }
        spans(texts, width).flat_map(|span| self.pool(&tokens[span])).collect()
    }

    /// For each token, the sum of the embeddings of its word, its position and the first token type.
    fn look_up(&self, texts: &[&[u32]]) -> Vec<f32> {
        let (width, mut tokens) = (self.architecture.width, Vec::new());
        for (&word, position) in texts.iter().flat_map(|text| text.iter().zip(self.architecture.first_position..)) {
            let (word, position) = (&self.words[word as usize * width..][..width], &self.positions[position * width..]);
            tokens.extend(word.iter().zip(&self.token_types).zip(position).map(|((a, b), c)| a + b + c));
        }
        tokens
    }

    /// Self-attention within one text. `projected` has each token's query, key and value.
    fn attend(&self, gemm: &GemmExecutor, projected: &[f32], out: &mut [f32]) {
        let Architecture { width, heads, .. } = self.architecture;
        let (tokens, size, stride) = (out.len() / width, width / heads, 3 * width);
        let (mut scores, mut mixed) = (vec![0.0; tokens * tokens], vec![0.0; tokens * size]);
        let multiply = |out: &mut [f32], left: Matrix<'_>, right: Matrix<'_>, alpha: f32| {
            let options = GemmOptions { alpha, ..GemmOptions::default() };
            gemm.gemm(out, GemmInputA::Unpacked(left), GemmInputB::Unpacked(right), options).expect("the shapes agree");
        };
        for start in (0..width).step_by(size) {
            let queries = matrix(&projected[start..], [tokens, size], [stride, 1]);
            let keys = matrix(&projected[width + start..], [size, tokens], [1, stride]);
            multiply(&mut scores, queries, keys, (size as f32).sqrt().recip());
            for row in scores.chunks_exact_mut(tokens) {
                Softmax::new_mut(row).dispatch();
            }
            let values = matrix(&projected[2 * width + start..], [tokens, size], [stride, 1]);
            multiply(&mut mixed, matrix(&scores, [tokens, tokens], [tokens, 1]), values, 1.0);
            for (token, mixed) in out.chunks_exact_mut(width).zip(mixed.chunks_exact(size)) {
                token[start..start + size].copy_from_slice(mixed);
            }
        }
    }

    fn pool(&self, tokens: &[f32]) -> Vec<f32> {
        let (width, mut vector) = (self.architecture.width, Vec::new());
        let count = (tokens.len() / width) as f32;
        for pooling in &self.architecture.pooling {
            vector.extend((0..width).map(|at| {
                let values = tokens[at..].iter().step_by(width).copied();
                match pooling {
                    Pooling::FirstToken => tokens[at],
                    Pooling::Max => values.fold(f32::MIN, f32::max),
                    Pooling::Mean => values.sum::<f32>() / count,
                    Pooling::RootMean => values.sum::<f32>() / count.sqrt(),
                }
            }));
        }
        if self.architecture.has_unit_length {
            let length = vector.iter().map(|value| value * value).sum::<f32>().sqrt().max(f32::MIN_POSITIVE);
            vector.iter_mut().for_each(|value| *value /= length);
        }
        vector
    }
}

/// Where each text's values lie in a batch that has `width` of them for each token.
fn spans<'a>(texts: &'a [&[u32]], width: usize) -> impl Iterator<Item = std::ops::Range<usize>> + 'a {
    texts.iter().scan(0, move |end, text| {
        *end += text.len() * width;
        Some(*end - text.len() * width..*end)
    })
}
