//! The paper's experiments on small graphs.
//!
//! A weighted set of vertices is viewed as heat that a random walk spreads over the graph. Its *energy* measures how
//! uneven the heat still is after some steps, and the paper's weights minimise it.

use std::f64::consts::TAU;
use std::io::Write;

use heatball::{Graph, Options, Pool, TextFormat, Weights};

use crate::Result;
use crate::plot::{Panel, panels};

/// A graph whose ids are 0, 1, 2 and so on. heatball numbers the vertices in another order, so `vertices` maps each id
/// to its vertex.
struct Numbered<'a> {
    graph: Graph<'a>,
    vertices: Vec<usize>,
}

impl<'a> Numbered<'a> {
    fn new(pool: &'a Pool) -> Result<Self> {
        let graph = Graph::build(pool, &Options::default())?;
        let ids = graph.ids()?;
        let mut vertices = vec![0; ids.len()];
        for (vertex, id) in ids.iter().enumerate() {
            vertices[id.parse::<usize>()?] = vertex;
        }
        Ok(Self { graph, vertices })
    }

    /// The weights that minimise the energy of a set, and that energy.
    fn weigh(&self, set: &[usize], steps: usize) -> Result<(Vec<f64>, f64)> {
        let mut options = Options::default();
        (options.weights, options.steps) = (Weights::Paper, Some(steps));
        let weights = self.graph.weigh(&set.iter().map(|&id| self.vertices[id]).collect::<Vec<_>>(), &options)?;
        let energy = self.energy(set, &weights, steps)?;
        Ok((weights, energy))
    }

    /// The heat on each vertex after `steps` steps.
    fn heat(&self, set: &[usize], weights: &[f64], steps: usize) -> Result<Vec<f64>> {
        let mut start = vec![0.0; self.vertices.len()];
        set.iter().zip(weights).for_each(|(&id, &weight)| start[self.vertices[id]] = weight);
        let heat = self.graph.diffuse(&start, steps)?;
        Ok(self.vertices.iter().map(|&vertex| heat[vertex]).collect())
    }

    fn energy(&self, set: &[usize], weights: &[f64], steps: usize) -> Result<f64> {
        Ok(self.heat(set, weights, steps)?.iter().map(|heat| heat * heat).sum::<f64>()
            - 1.0 / self.vertices.len() as f64)
    }

    /// Draws the heat of a weighted set. The darkest colour is for 2.5 times the mean heat.
    fn panel(
        &self,
        title: &str,
        positions: &[(f64, f64)],
        edges: &[(usize, usize)],
        (set, weights): (&[usize], &[f64]),
        steps: usize,
    ) -> Result<Panel> {
        Ok(Panel {
            title: title.to_owned(),
            positions: positions.to_vec(),
            edges: edges.to_vec(),
            heat: self.heat(set, weights, steps)?.iter().map(|heat| heat * positions.len() as f64 / 2.5).collect(),
            marked: set.iter().zip(weights).map(|(&id, weight)| (id, format!("{weight:.2}"))).collect(),
        })
    }
}

fn pool_of(edges: &[(usize, usize)]) -> Result<Pool> {
    let mut file = tempfile::NamedTempFile::new()?;
    writeln!(file, "source,target")?;
    edges.iter().try_for_each(|(a, b)| writeln!(file, "{a},{b}"))?;
    Ok(Pool::from_edges(file.path(), &TextFormat::default())?)
}

fn listed(weights: &[f64]) -> String {
    weights.iter().map(|weight| format!("{weight:.2}")).collect::<Vec<_>>().join(", ")
}

pub fn two_clusters() -> Result<String> {
    const STEPS: usize = 150;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut around = |(x, y): (f64, f64)| {
        let (radius, angle) = (0.24 * rng.f64().sqrt(), TAU * rng.f64());
        (x + radius * angle.cos(), y + 1.7 * radius * angle.sin())
    };
    let positions: Vec<(f64, f64)> =
        (0..800).map(|at| around(if at < 400 { (0.24, 0.5) } else { (0.82, 0.5) })).collect();
    let nearest = |(x, y): (f64, f64)| {
        (0..800)
            .min_by(|&a, &b| {
                (positions[a].0 - x)
                    .hypot(positions[a].1 - y)
                    .total_cmp(&(positions[b].0 - x).hypot(positions[b].1 - y))
            })
            .unwrap_or(0)
    };
    let set = [(0.10, 0.68), (0.22, 0.80), (0.20, 0.60), (0.34, 0.66), (0.25, 0.22), (0.88, 0.32)].map(nearest);
    let pool = Pool::from_matrix(&positions.iter().flat_map(|&(x, y)| [x as f32, y as f32]).collect::<Vec<_>>(), 2)?;
    let graph = Numbered::new(&pool)?;
    let (equal, (weights, energy)) = ([1.0 / 6.0; 6], graph.weigh(&set, STEPS)?);
    let drawn = [
        graph.panel("Equal weights", &positions, &[], (&set, &equal), STEPS)?,
        graph.panel("Optimal weights", &positions, &[], (&set, &weights), STEPS)?,
    ];
    Ok(format!(
        "
## 1. Six uneven points on two clusters

{}

**The paper:** five points lie in one cluster and one point lies in the other. The optimal weights make the heat even.
The lone point gets a weight of 0.43, and one of the crowded points gets 0.

**Here:** the paper does not give its data, so this experiment generates 800 points and uses {STEPS} steps. The optimal
weights are {}, with the lone point last. Changing from equal to optimal weights lowers
the energy from {:.1e} to {energy:.1e}.
",
        panels("paper-clusters", "Heat on two clusters under equal and optimal weights", &drawn)?,
        listed(&weights),
        graph.energy(&set, &equal, STEPS)?,
    ))
}

pub fn ten_vertices_and_mcgee() -> Result<String> {
    let letters = |text: &str| text.bytes().map(|letter| usize::from(letter - b'a')).collect::<Vec<_>>();
    let edges: Vec<(usize, usize)> =
        "ab bc bd de ef fg gd fj ji ih hd cg gi ie gh".split(' ').map(letters).map(|ends| (ends[0], ends[1])).collect();
    let positions = [
        (0.0, 0.95),
        (0.15, 0.7),
        (0.5, 0.95),
        (0.1, 0.35),
        (0.35, 0.0),
        (0.95, 0.45),
        (0.6, 0.62),
        (0.38, 0.33),
        (0.66, 0.15),
        (1.0, 0.05),
    ];
    let pool = pool_of(&edges)?;
    let ten = Numbered::new(&pool)?;
    let (mut rows, mut drawn) = (String::new(), Vec::new());
    for (name, printed) in [("bfi", [0.19, 0.81, 0.0]), ("bfh", [0.2, 0.4, 0.4])] {
        let (set, title) = (letters(name), name.chars().map(String::from).collect::<Vec<_>>().join(", "));
        let (weights, energy) = ten.weigh(&set, 3)?;
        rows += &format!(
            "| {title} | {} | {:.5} | {} | {energy:.5} |\n",
            listed(&printed),
            ten.energy(&set, &printed, 3)?,
            listed(&weights)
        );
        drawn.push(ten.panel(&format!("Ten vertices: {title}"), &positions, &edges, (&set, &weights), 3)?);
    }
    let mut best = (f64::MAX, [0; 3]);
    for set in (0..10).flat_map(|a| (0..a).flat_map(move |b| (0..b).map(move |c| [c, b, a]))) {
        let energy = ten.weigh(&set, 3)?.1;
        best = if energy < best.0 { (energy, set) } else { best };
    }

    let chords =
        [(1, 8), (2, 19), (3, 15), (4, 11), (5, 22), (6, 18), (7, 14), (9, 21), (10, 17), (12, 24), (13, 20), (16, 23)];
    let edges: Vec<(usize, usize)> =
        (0..24).map(|at| (at, (at + 1) % 24)).chain(chords.map(|(a, b)| (a - 1, b - 1))).collect();
    let ring: Vec<(f64, f64)> =
        (0..24).map(|at| (TAU * f64::from(at) / 24.0).sin_cos()).map(|(y, x)| (0.5 + x / 2.0, 0.5 + y / 2.0)).collect();
    let (pool, set) = (pool_of(&edges)?, [4, 7, 8, 11, 16, 19, 20, 23].map(|vertex| vertex - 1));
    let mcgee = Numbered::new(&pool)?;
    let weights = mcgee.weigh(&set, 3)?.0;
    let panel = mcgee.panel("McGee graph", &ring, &edges, (&set, &weights), 3)?;
    drawn.push(Panel { marked: set.iter().map(|&id| (id, String::new())).collect(), ..panel });
    let spectrum = mcgee.graph.eigenvectors(24)?;
    let error = |vector: &[f64]| {
        set.iter().zip(&weights).map(|(&id, weight)| weight * vector[mcgee.vertices[id]]).sum::<f64>()
            - vector.iter().sum::<f64>() / 24.0
    };
    let spaces: Vec<_> = spectrum
        .chunk_by(|a, b| (a.0 - b.0).abs() < 1e-9)
        .map(|space| (space.len(), space.iter().any(|pair| error(&pair.1).abs() > 1e-7)))
        .collect();

    let leading: usize = spaces.iter().take_while(|space| !space.1).map(|space| space.0).sum();
    Ok(format!(
        "
## 2. The ten-vertex graph and the McGee graph

{}

**The paper:** on the ten-vertex graph, two sets of three vertices are optimal at 3 steps. The table shows the weights
that the paper prints for them. On the McGee graph, a set of 8 vertices integrates 21 of the 24 eigenvectors exactly.

**Here:** on the ten-vertex graph, the exact optimal weights differ from the printed ones, and have lower energy.

| Set | Printed weights | Their energy | Exact weights | Their energy |
|---|---|---|---|---|
{rows}
Of all 120 sets of three vertices, the best is {}, with an energy of {:.5}.

On the McGee graph, the optimal weights are all {:.3}. They integrate the first {leading} of the 24 eigenvectors
exactly, as the paper says. The paper's drawing of the graph omits the edge from vertex 12 to vertex 24, which is
needed for this result.
",
        panels("paper-small", "Heat after 3 steps on the ten-vertex graph and the McGee graph", &drawn)?,
        best.1.map(|id| char::from(b'a' + id as u8).to_string()).join(", "),
        best.0,
        weights[0],
    ))
}
