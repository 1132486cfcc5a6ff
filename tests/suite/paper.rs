//! Tests the weight rules and error bounds of Linderman and Steinerberger's *Numerical Integration on Graphs* against
//! dense linear algebra.

use faer::{Col, Mat, Side};
use heatball::{Graph, Options, Pool, TextFormat, Weights};

use crate::support::*;

/// The paper's example graph on the vertices `a` to `j`, as CSV lines of edges.
fn ten_vertices() -> String {
    "ab bc bd de ef fg gd fj ji ih hd cg gi ie gh"
        .split(' ')
        .map(|pair| format!("{},{}\n", &pair[..1], &pair[1..]))
        .collect()
}

#[test]
fn heat_weights_on_the_ten_vertex_graph_however_it_is_listed() {
    let (scratch, plain) = (Scratch::new(), ten_vertices());
    let both_ways: String =
        plain.lines().map(|line| format!("{line},1.5\n{},{},0.5\n{0},{0},7\n", &line[2..], &line[..1])).collect();
    scratch.write("rows.csv", "id\nb\nf\nh\nb\n");
    for edges in [
        format!("source,target\n{plain}"),
        format!("Source,Target,Weight\n{both_ways}"),
        format!("source target\n{}", plain.replace(',', " ")),
    ] {
        scratch.write("edges.csv", edges);
        let summary = scratch.json("weigh --graph edges.csv --rows rows.csv --weights paper --steps 3 --out s.parquet");
        assert_eq!(summary["steps"], 3);
        let selection = scratch.selection("s.parquet");
        selection
            .weights()
            .iter()
            .zip([0.3674, 0.3970, 0.2356])
            .for_each(|(&found, expected)| assert_near(found, expected, 1e-4));
    }
}

#[test]
fn wrong_edges_and_rows_are_named() {
    let scratch = Scratch::new();
    for (weight, words) in [("-1", "\"-1\""), ("NaN", "\"NaN\""), ("", "missing")] {
        scratch.write("edges.csv", format!("source,target,weight\na,b,1\nb,c,{weight}\n"));
        scratch
            .refused("select --graph edges.csv --budget 2 --out s.parquet", &["edges.csv", "line 3", "weight", words]);
    }
    scratch.save(
        "edges.parquet",
        &batch([("source", ids(0..2)), ("target", ids(1..3)), ("weight", numbers([1.0, f64::NAN]))]),
    );
    scratch.refused("select --graph edges.parquet --budget 2 --out s.parquet", &["row 2", "NaN"]);
    scratch.write("edges.csv", format!("source,target\n{}", ten_vertices()));
    scratch.write("rows.csv", "id\nb\nzebra\n");
    scratch.refused("weigh --graph edges.csv --rows rows.csv --out s.parquet", &["\"zebra\""]);
}

#[test]
fn weigh_repairs_an_uneven_sample_and_reports_what_it_cannot_reach() {
    let scratch = Scratch::with_pool(2000);
    let list = |rows: &mut dyn Iterator<Item = usize>| {
        scratch.write("rows.csv", format!("id\n{}", rows.map(|row| format!("r{row}\n")).collect::<String>()))
    };
    list(&mut (0..400).filter(|&row| cluster(row) >= 2 || row < 30));
    let summary = scratch.json("weigh pool.parquet --rows rows.csv --graph-rows 1000 --out s.parquet");
    assert_finds_clusters(&scratch.selection("s.parquet"));
    assert!(summary["far_share"].as_f64().unwrap() < 0.1, "{summary}");
    list(&mut (0..150).filter(|&row| cluster(row) != 1));
    assert_near(scratch.json("weigh pool.parquet --rows rows.csv --out s.parquet")["far_share"].clone(), 0.3, 0.03);
    scratch.write("y.csv", format!("id,y\n{}", (0..150).map(|row| format!("r{row},{row}\n")).collect::<String>()));
    let found = scratch.json("estimate s.parquet --labels y.csv --label y");
    assert!(mentions(&found, "not drawn by chance") && mentions(&found, "far from every labelled row"));
}

/// The paper's Theorem bounds the error on smooth functions, and its Proposition gives the exact worst case. Both are
/// checked on random weighted graphs, connected or not, for each weight rule.
#[test]
fn the_theorem_holds_and_the_proposition_is_attained() {
    for seed in 0..60 {
        let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(seed));
        let (count, density) = (rng.usize(6..40), 0.05 + 0.3 * rng.f64());
        let pairs = (0..count).flat_map(|a| (0..=a).map(move |b| (a, b)));
        let edges: Vec<_> = pairs
            .filter(|&(a, b)| a == b || a == 1 || rng.f64() < density)
            .map(|(a, b)| (a, b, ((a * 7 + b * 3) % 8 + 1) as f64))
            .collect();
        scratch.write(
            "edges.csv",
            format!(
                "source,target,weight\n{}",
                edges.iter().map(|(a, b, w)| format!("r{a},r{b},{w}\n")).collect::<String>()
            ),
        );
        let (pool, mut options) =
            (Pool::from_edges(scratch.path("edges.csv"), &TextFormat::default()).unwrap(), Options::default());
        let graph = Graph::build(&pool, &options).unwrap();
        let names: Vec<usize> = graph.ids().unwrap().iter().map(|id| row_of(id)).collect();
        let weight = |i: usize, j: usize| {
            edges
                .iter()
                .find(|edge| i != j && (edge.0, edge.1) == (names[i].max(names[j]), names[i].min(names[j])))
                .map_or(0.0, |edge| edge.2)
        };
        let degrees: Vec<f64> = (0..count).map(|i| (0..count).map(|j| weight(i, j)).sum()).collect();
        let max_degree = degrees.iter().copied().fold(0.0, f64::max);
        let walk =
            Mat::from_fn(
                count,
                count,
                |i, j| if i == j { 1.0 - degrees[i] / max_degree } else { weight(i, j) / max_degree },
            );

        let lambda = 0.3 + 0.65 * rng.f64();
        (options.seed, options.lambda, options.steps) = (seed, Some(lambda), Some(rng.usize(0..6)));
        options.weights = [Weights::Paper, Weights::Eigen, Weights::Balanced, Weights::Uniform][seed as usize % 4];
        let chosen = graph.place(rng.usize(1..count / 2), &options).unwrap();
        let weights = graph.weigh(&chosen, &options).unwrap();
        let bound = graph.bound(&chosen, &weights, &options).unwrap();

        let excess = Col::from_fn(count, |i| {
            chosen.iter().position(|&vertex| vertex == i).map_or(0.0, |at| weights[at]) - 1.0 / count as f64
        });
        let heat = |steps: usize| (0..steps).fold(excess.clone(), |heat, _| &walk * heat).norm_l2();
        assert_near(bound.energy, heat(bound.steps).powi(2), 1e-7);
        let spectrum = walk.self_adjoint_eigen(Side::Lower).unwrap();
        let smooth: Vec<usize> = (0..count).filter(|&at| spectrum.S()[at].abs() >= lambda).collect();
        let basis = Mat::from_fn(count, smooth.len(), |i, j| spectrum.U()[(i, smooth[j])]);
        assert_eq!(bound.eigenvectors, Some(smooth.len()));
        // The function with the largest error is the projection of `excess` onto the smooth eigenvectors.
        let worst = &basis * (basis.transpose() * &excess);
        let error = |f: &Col<f64>| (f.transpose() * &excess).abs() / f.norm_l2().max(1e-300);
        assert_near(bound.worst_case.unwrap(), error(&worst), 1e-6);
        assert!(
            error(&(&basis * Col::from_fn(smooth.len(), |_| normal(&mut rng)))) <= bound.worst_case.unwrap() + 1e-6
        );
        assert!(bound.worst_case.unwrap() <= bound.bound.unwrap() + 1e-7, "seed {seed}: {bound:?}");
        assert!(
            (0..8).all(|steps| bound.bound.unwrap() <= heat(steps) / lambda.powi(steps as i32) * 1.0001 + 1e-7),
            "seed {seed}"
        );
    }
}

#[test]
fn evenly_spaced_vertices_of_a_ring_integrate_what_fourier_says() {
    let scratch = Scratch::new();
    // A ring of odd length, with an extra edge that skips each vertex. The eigenvalues of largest magnitude then belong
    // to the lowest frequencies.
    scratch.write(
        "edges.csv",
        format!(
            "source,target\n{}",
            (0..105).map(|at| format!("{at},{}\n{at},{}\n", (at + 1) % 105, (at + 2) % 105)).collect::<String>()
        ),
    );
    scratch.write("rows.csv", format!("id\n{}", (0..7).map(|at| format!("{}\n", 15 * at)).collect::<String>()));
    let summary =
        scratch.json("weigh --graph edges.csv --rows rows.csv --weights eigen --eigenvectors 13 --out s.parquet");
    // The exact eigenvectors are the constant, and the sine and cosine of each of the six frequencies below seven.
    assert_eq!(summary["exact_eigenvectors"], 13);
    assert_near(summary["worst_case"].clone(), 0.0, 1e-8);
    assert_eq!(scratch.selection("s.parquet").batch()["id"].data_type(), &arrow_schema::DataType::Int64);
}
